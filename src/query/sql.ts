import { namingDamage } from "../engine/damage.ts";
import { suspectsOf } from "../engine/duckdb/fetch.ts";
import { type Session, StatementError } from "../engine/session.ts";
import { quotePaths, quoteText } from "../engine/sql.ts";
import { messageOf, Scd2Error } from "../errors.ts";
import type { OptionsOf } from "../options/derived.ts";
import type { StageReport } from "../run/options.ts";
import { withRun } from "../run/with-run.ts";
import type { PrintOptions } from "./options.ts";
import { parseQuery } from "./parse-query.ts";
import { checkPrintOptions, type Printed, printRows } from "./print.ts";
import { createViews, fillViews } from "./views.ts";

export interface SqlOptions extends OptionsOf<"sql">, PrintOptions {}

export interface SqlResult {
  readonly status: "unchanged";
  readonly columns: readonly string[];
  readonly rows: { readonly printed: number };
  readonly stages: readonly StageReport[];
}

/** Prints the result of a read-only query over the current snapshots of the catalog's tables. */
export function sql(options: SqlOptions): Promise<SqlResult> {
  return withRun("sql", options, async (run) => {
    checkPrintOptions(options);
    const session = endingTransactions(await run.duckdb.session());
    const query = await parseQuery(session, options.query);
    const files = await run.stage("fetch", async () => {
      const tables = await createViews(run, session, query.references);
      await session.verify(query.text).catch(asQueryError);
      // The files are chosen by the query's filters, so `now()` must be the same then and when it runs.
      await session.run("BEGIN");
      return fillViews(run, session, tables, query.text);
    });
    const suspects = suspectsOf(files);
    await confine(session, suspects);

    const { columns, printed } = await run.stage("query", () =>
      namingDamage(session, suspects, () => printResult(session, query.text, options)).catch(asQueryError),
    );
    return { status: "unchanged", columns, rows: { printed }, stages: run.stages() };
  });
}

/** After a failure the engine refuses every statement of that transaction, also those that look for its cause. */
function endingTransactions(session: Session): Session {
  const run: Session["run"] = (sql) =>
    session.run(sql).catch((error: unknown) => {
      if (!(error instanceof StatementError && /transaction is aborted/.test(error.reason))) throw error;
      return session.run(`ROLLBACK; ${sql}`);
    });
  return { ...session, run };
}

/** Behind the parser's refusals: from here on the engine itself opens no other file and takes no setting. */
function confine(session: Session, files: readonly { readonly path: string }[]): Promise<void> {
  const paths = files.map((file) => file.path);
  // A path with glob characters is checked both as it is given and as it is found.
  const allowed = `${quotePaths(paths)} || [${paths.map(quoteText).join(", ")}]`;
  return session.run(`
    SET allowed_paths = CAST(${allowed} AS VARCHAR[]);
    SET enable_external_access = false;
    SET lock_configuration = true`);
}

async function printResult(session: Session, query: string, options: PrintOptions): Promise<Printed> {
  let begun = false;
  const write = (text: string): unknown => {
    begun = true;
    return options.write(text);
  };
  try {
    return await printRows(session, query, { ...options, write });
  } catch (error) {
    // The driver drops the message of a failure in mid-stream. Without streaming, the same failure has one.
    if (begun && error instanceof StatementError) await session.run(`SELECT max(hash(*COLUMNS(*))) FROM (${query})`);
    throw error;
  }
}

function asQueryError(error: unknown): never {
  if (!(error instanceof StatementError)) throw error;
  // The engine's suggestions help. Its excerpt is of our own SQL around the query.
  const [reason] = messageOf(error.cause).split(/\s*\nLINE \d+:/);
  throw new Scd2Error("usage", `The query failed. ${reason}`);
}
