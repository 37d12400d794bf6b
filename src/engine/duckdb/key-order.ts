// Proves that rows are in key order already, in one pass over their keys and with no sort.

import { type DuckDb, type Session, StatementError } from "../session.ts";
import { quoteName, quoteText } from "../sql.ts";
import { sqlType } from "../types.ts";
import type { Column } from "./key-ranges.ts";

/** Fewer rows are sorted as fast as their order is proven. */
export const MIN_PROVEN_ROWS = 100_000;

interface Ascent {
  /** Whether a key has several rows. */
  readonly repeats: boolean;
  /** The `keyChecksum` of the rows. */
  readonly checksum: bigint;
}

interface Run {
  /** The text of each column, in the first and in the last row. NULLs if there are no rows. */
  readonly low: readonly (string | null)[];
  readonly high: readonly (string | null)[];
  readonly repeats: boolean | null;
  readonly checksum: bigint;
}

const DISORDER = "scd2 met a row out of order";

/** Undefined if the work failed at a row out of order. */
export function unlessDisordered<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => {
    if (error instanceof StatementError && error.reason.includes(DISORDER)) return undefined;
    throw error;
  });
}

/** SQL: whether a row has the key of the row before. It fails at a lesser key, and at a NULL. */
function repeatsKey(columns: readonly Column[]): string {
  const names = columns.map(({ name }) => quoteName(name));
  const steps = names.map(
    (name) =>
      `WHEN ${name} > lag(${name}) OVER () THEN false WHEN ${name} < lag(${name}) OVER () THEN error('${DISORDER}')`,
  );
  return `CASE WHEN ${names.map((name) => `${name} IS NULL`).join(" OR ")} THEN error('${DISORDER}') ${steps.join(" ")}
    ELSE lag(${names[0]}) OVER () IS NOT NULL END`;
}

/** The same rows, from a statement that fails unless they ascend. */
export function ascending(select: string, columns: readonly Column[]): string {
  return `SELECT * FROM (${select}) QUALIFY (${repeatsKey(columns)}) IS NOT NULL`;
}

/** SQL: an aggregate that is the same for the same keys in any order. */
export function keyChecksum(names: string): string {
  return `coalesce(sum(hash(${names})), 0)`;
}

function runOf(session: Session, select: string, columns: readonly Column[]): Promise<Run> {
  const values = columns.map((_, index) => `v${index}`);
  const edge = (is: string): string =>
    `[${values.map((value) => `CAST(any_value(${value}) FILTER (${is}) AS VARCHAR)`)}]`;
  return session.one<Run>(`
    SELECT ${edge("is_first")} AS low, ${edge("is_last")} AS high, bool_or(repeated) AS repeats,
      ${keyChecksum(values.join(", "))} AS checksum
    FROM (
      SELECT ${columns.map(({ name }, index) => `${quoteName(name)} AS v${index}`)}, ${repeatsKey(columns)} AS repeated,
        lag(true) OVER () IS NULL AS is_first, lead(true) OVER () IS NULL AS is_last
      FROM (${select})
    )`);
}

/** Undefined unless each SELECT ascends, in a range of keys of its own. It stops at the first row out of order. */
export async function proveAscent(
  duckdb: DuckDb,
  selects: readonly string[],
  columns: readonly Column[],
): Promise<Ascent | undefined> {
  if (columns.length === 0) return undefined;
  const runs = await unlessDisordered(duckdb.sideBySide(selects, (select, session) => runOf(session, select, columns)));
  if (!runs) return undefined;
  const key = (texts: Run["low"]): string =>
    `row(${columns.map(({ type }, index) => `CAST(${quoteText(texts[index] ?? "")} AS ${sqlType(type)})`)})`;
  const ranges = runs.filter(({ low }) => low[0] !== null).map(({ low, high }) => `(${key(low)}, ${key(high)})`);
  if (ranges.length === 0) return undefined;
  const { overlap, touch } = await (await duckdb.session()).one<Record<"overlap" | "touch", boolean | null>>(`
    SELECT bool_or(low < previous) AS overlap, bool_or(low = previous) AS touch
    FROM (SELECT low, lag(high) OVER (ORDER BY low, high) AS previous FROM (VALUES ${ranges}) AS ranges(low, high))`);
  if (overlap) return undefined;
  return {
    repeats: touch === true || runs.some(({ repeats }) => repeats),
    checksum: runs.reduce((sum, { checksum }) => sum + checksum, 0n),
  };
}
