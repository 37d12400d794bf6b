import { groupBy } from "../../collections.ts";
import { RESERVED_PREFIX } from "../../engine/sql.ts";
import { required, Scd2Error } from "../../errors.ts";
import { findColumn } from "../../history/settings.ts";
import type { ReadSettings } from "../../options/pull.ts";
import { retry } from "../../retry.ts";
import type { Services } from "./connector.ts";
import type { DatabaseSource } from "./connectors.ts";
import { type Caution, type Column, type Database, type DatabaseDialect, DisturbedError } from "./database.ts";

const MAX_ATTEMPTS = 5;

/** A section's `columns`, `from` and `where`, open in its database. */
export interface Relation {
  readonly database: Database;
  readonly dialect: DatabaseDialect;
  /** Its name in messages and table metadata. */
  readonly location: string;
  readonly columns: readonly Column[];
  /** One of the expressions that it was opened with. */
  column(expression: string): Column;
  /** A FROM and WHERE clause. */
  where(condition: string): string;
  /** The least and greatest points of an expression that has an axis. Undefined if it has only NULLs. */
  extent(expression: string, condition: string): Promise<{ min: bigint; max: bigint } | undefined>;
  has(condition: string): Promise<boolean>;
  /** The present, as a point of an expression that is a time. Undefined for a number. */
  now(expression: string): Promise<bigint | undefined>;
}

/**
 * Opens a relation for the time of `work`. Each of `expressions`, like `partition_column`, names one of its columns,
 * or else is SQL over `from`. If a writer disturbs the read, `work` starts again.
 */
export async function withRelation<T>(
  run: Services,
  settings: DatabaseSource,
  expressions: readonly string[],
  work: (relation: Relation) => Promise<T>,
): Promise<T> {
  const all = settings.partitionColumn === undefined ? expressions : [...expressions, settings.partitionColumn];
  let caution: Caution = {};
  async function read(): Promise<T> {
    const database = await settings.address.open(run, settings, caution);
    try {
      const result = await work(await describeRelation(database, settings, [...new Set(all)]));
      const secured = [...database.rowPolicies().keys()].join(", ");
      if (secured) run.notice(`${settings.section} reads only the rows that row-level security on ${secured} shows.`);
      return result;
    } finally {
      await database.close();
    }
  }
  return retry(read, (error, retries) => {
    if (!(error instanceof DisturbedError) || retries + 1 === MAX_ATTEMPTS) throw error;
    run.notice(`${error.reason}. Reading again.`);
    caution = error.caution;
  });
}

/** The line breaks end trailing comments. */
function selectOf({ columns = "*", from, where }: ReadSettings, extras: readonly string[]): string {
  return `SELECT ${[columns, ...extras].join("\n, ")}\nFROM ${from}\n${where === undefined ? "" : `WHERE (${where}\n)`}`;
}

/** A subquery or a table function may hold a secret. */
function locationOf({ address, from, section }: ReadSettings): string {
  return `${address.label}/${/^[\p{L}\p{N}_$."`-]+$/u.test(from) ? from : section}`;
}

function checkNames(columns: readonly Column[], { section }: ReadSettings): void {
  const unusable = (problem: string): Scd2Error =>
    new Scd2Error("usage", `${section} reads ${problem}. In columns, give each a name of its own with AS.`);
  if (columns.some(({ name }) => name === "?column?")) throw unusable("an expression that has no name");
  for (const [first, twin] of groupBy(columns, ({ name }) => name.toLowerCase()).values()) {
    if (first && twin) throw unusable(`the columns "${first.name}" and "${twin.name}", whose names match`);
  }
}

async function describeRelation(
  database: Database,
  settings: ReadSettings,
  expressions: readonly string[],
): Promise<Relation> {
  const { dialect } = database;
  const location = locationOf(settings);
  const columns = await database.describe(selectOf(settings, []));
  checkNames(columns, settings);
  const unlisted = expressions.filter((expression) => !findColumn(columns, expression));
  const extras = unlisted.map((sql, index) => `(${sql}\n) AS ${dialect.quoteName(`${RESERVED_PREFIX}${index}`)}`);
  const select = selectOf(settings, extras);
  const described = extras.length > 0 ? await database.describe(select) : columns;

  const column = (expression: string): Column =>
    findColumn(columns, expression) ?? required(described[columns.length + unlisted.indexOf(expression)], "a column");
  const where = (condition: string): string => `FROM (${select}) AS source WHERE ${condition}`;

  async function extent(expression: string, condition: string): Promise<{ min: bigint; max: bigint } | undefined> {
    const { name, type } = column(expression);
    const ends = dialect.ends(dialect.quoteName(name)).map(type.send);
    const [min, max] = (await database.firstRow(`SELECT ${ends.join(", ")} ${where(condition)}`)) ?? [];
    if (!min || !max) return undefined;
    const pointOf = (sent: string): bigint => {
      const point = dialect.pointOf(required(type.axis, "an axis"), sent);
      if (point !== undefined) return point;
      throw new Scd2Error(
        "refused",
        `In ${location}, ${expression} has the value ${sent}, which cannot bound a range. ` +
          `Correct such rows, or leave them out with where in ${settings.section}.`,
      );
    };
    return { min: pointOf(min), max: pointOf(max) };
  }

  const has = async (condition: string): Promise<boolean> =>
    (await database.firstRow(`SELECT 1 ${where(condition)} LIMIT 1`)) !== undefined;

  async function now(expression: string): Promise<bigint | undefined> {
    const { axis, send } = column(expression).type;
    if (!axis || axis.type === "number") return undefined;
    const [sent] = (await database.firstRow(`SELECT ${send(dialect.now(axis.type))}`)) ?? [];
    return required(dialect.pointOf(axis, sent ?? ""), "the server's time");
  }

  return { database, dialect, location, columns, column, where, extent, has, now };
}
