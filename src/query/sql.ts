import type { TableName } from "../catalog/catalog.ts";
import { loadTable } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { namingDamage } from "../engine/damage.ts";
import { fetchFiles, type LocalFile, suspectsOf } from "../engine/duckdb/fetch.ts";
import { selectRows } from "../engine/duckdb/select.ts";
import { type Session, StatementError } from "../engine/session.ts";
import { quoteName, quotePaths, quoteText } from "../engine/sql.ts";
import { messageOf, required, Scd2Error } from "../errors.ts";
import { currentSchema, currentSnapshot } from "../iceberg/metadata.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { OptionsOf } from "../options/derived.ts";
import type { StageReport } from "../run/options.ts";
import type { Run } from "../run/run.ts";
import { withRun } from "../run/with-run.ts";
import type { PrintOptions } from "./options.ts";
import { parseQuery } from "./parse-query.ts";
import { checkPrintOptions, type Printed, printRows } from "./print.ts";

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
    const session = await run.duckdb.session();
    const query = await parseQuery(session, options.query);
    const suspects = suspectsOf(await run.stage("fetch", () => createViews(run, session, query.references)));
    await confine(session, suspects);

    const { columns, printed } = await run.stage("query", async () => {
      await session.verify(query.text).catch(asQueryError);
      return namingDamage(session, suspects, () => printResult(session, query.text, options)).catch(asQueryError);
    });
    return { status: "unchanged", columns, rows: { printed }, stages: run.stages() };
  });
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

/** Makes each name that a query uses a view of that catalog table. Returns the files behind the views. */
async function createViews(
  run: Run,
  session: Session,
  references: readonly (readonly string[])[],
): Promise<LocalFile[]> {
  const known = references.length > 0 ? await run.catalog.list() : [];
  const selects = new Map<string, string>();
  const views = new Set<string>();
  const files: LocalFile[] = [];

  for (const parts of references) {
    const name = matchName(known, parseTableName(parts.join("."), run.config.catalog.namespace));
    const tableText = formatTableName(name);
    // Read once, so that every mention of a table sees the same snapshot.
    if (!selects.has(tableText)) {
      const { metadata } = await loadTable(run, name);
      const fetched = await fetchFiles(run, await planFiles(run.storage, metadata, currentSnapshot(metadata)));
      for (const file of fetched.files) files.push(file);
      selects.set(tableText, await selectRows(session, metadata, currentSchema(metadata).fields, fetched.files));
    }
    const view = JSON.stringify([tableText, ...parts.map((part) => part.toLowerCase())]);
    if (!views.has(view)) await createView(session, parts, required(selects.get(tableText), "a table's rows"));
    views.add(view);
  }
  return files;
}

/** The catalog minds letter case and SQL does not: an exact match wins, and otherwise the only one in any case. */
function matchName(known: readonly TableName[], written: TableName): TableName {
  const text = formatTableName(written).toLowerCase();
  const alike = known.filter((name) => formatTableName(name).toLowerCase() === text);
  return alike.length === 1 ? required(alike[0], "a name") : written;
}

async function createView(session: Session, parts: readonly string[], select: string): Promise<void> {
  const names = parts.map(quoteName);
  if (names.length === 3) await session.run(`ATTACH IF NOT EXISTS ':memory:' AS ${names[0]}`).catch(nameClash);
  if (names.length > 1)
    await session.run(`CREATE SCHEMA IF NOT EXISTS ${names.slice(0, -1).join(".")}`).catch(nameClash);
  await session.run(`CREATE VIEW ${names.join(".")} AS ${select}`).catch(nameClash);

  function nameClash(error: unknown): never {
    if (!(error instanceof StatementError) || !/already exists|Ambiguous|reserved|system catalog/i.test(error.reason))
      throw error;
    throw new Scd2Error(
      "usage",
      `In SQL the name ${parts.join(".")} clashes with another. Read this table with show. (${error.reason})`,
    );
  }
}
