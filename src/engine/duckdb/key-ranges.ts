import type { Field } from "../../iceberg/types.ts";
import type { Session } from "../session.ts";
import { quoteName, quoteText } from "../sql.ts";
import { sqlType } from "../types.ts";

const SAMPLES_PER_RANGE = 1000;
/** With one range for each worker, all wait for the largest. */
const MIN_SAMPLES = 20_000;

export type Column = Pick<Field, "name" | "type">;

/** Where a range of keys begins: the text of a value for each column. */
export type Edge = readonly string[];

export interface RangeRequest {
  readonly select: string;
  /** In sort order. NULLs come first. */
  readonly columns: readonly Column[];
  readonly count: number;
  /** Set if no row that matters has a NULL in the first column. */
  readonly neverNull?: boolean;
}

/** A condition that picks enough of `rows` to cut them into `count` ranges. */
export function sampleCondition(rows: number, count: number): string {
  return `random() < ${Math.min(1, (count * SAMPLES_PER_RANGE) / rows)}`;
}

/** The edges between ranges of about equal size, ascending. Fewer if values repeat much. */
export async function findEdges(session: Session, { select, columns, count }: RangeRequest): Promise<Edge[]> {
  if (count <= 1 || columns.length === 0) return [];
  const values = columns.map((_, index) => `v${index}`);
  const sample = `FROM (
      SELECT ${columns.map(({ name }, index) => `${quoteName(name)} AS v${index}`)} FROM (${select})
      WHERE ${columns.map(({ name }) => `${quoteName(name)} IS NOT NULL`).join(" AND ")}
    ) USING SAMPLE ${Math.max(MIN_SAMPLES, count * SAMPLES_PER_RANGE)} ROWS`;
  const edges = await session.all<{ edge: Edge }>(`
    SELECT [${values.map((value) => `CAST(${value} AS VARCHAR)`)}] AS edge FROM (
      SELECT DISTINCT ${values} FROM (
        SELECT *, row_number() OVER (ORDER BY ${values}) - 1 AS place, count(*) OVER () AS total FROM (${sample})
      ) WHERE place > 0 AND place * ${count} // total > (place - 1) * ${count} // total
    ) ORDER BY ${values}`);
  return edges.map(({ edge }) => edge);
}

/** True, and otherwise false or NULL. The first column has a plain comparison, by which row groups are skipped. */
function atOrAfter([column, ...columns]: readonly Column[], [text, ...texts]: Edge): string {
  if (!column || text === undefined) return "true";
  const [name, value] = [quoteName(column.name), `CAST(${quoteText(text)} AS ${sqlType(column.type)})`];
  return `${name} >= ${value}${columns.length > 0 ? ` AND (${name} > ${value} OR ${atOrAfter(columns, texts)})` : ""}`;
}

/** The opposite of `atOrAfter`, but for a NULL in the first column. */
function before([column, ...columns]: readonly Column[], [text, ...texts]: Edge): string {
  if (!column || text === undefined) return "false";
  const [name, value] = [quoteName(column.name), `CAST(${quoteText(text)} AS ${sqlType(column.type)})`];
  if (columns.length === 0) return `${name} < ${value}`;
  return `${name} <= ${value} AND (${name} < ${value} OR (${atOrAfter(columns, texts)}) IS NOT TRUE)`;
}

/** A condition for each range. Every row meets exactly one. */
export function rangeConditions(columns: readonly Column[], edges: readonly Edge[], neverNull = false): string[] {
  const [[column], [first]] = [columns, edges];
  if (!column || !first) return ["true"];
  const later = edges.map((low, index) => {
    const high = edges[index + 1];
    return `${atOrAfter(columns, low)}${high ? ` AND ${before(columns, high)}` : ""}`;
  });
  // With the OR, no row group is skipped.
  return [`(${before(columns, first)}${neverNull ? "" : ` OR ${quoteName(column.name)} IS NULL`})`, ...later];
}

/** SQL: the number of a row's range, counted from `first`. */
export function rangeNumber(columns: readonly Column[], edges: readonly Edge[], first: number): string {
  const middle = edges.length >> 1;
  const edge = edges[middle];
  if (!edge) return String(first);
  return `CASE WHEN ${atOrAfter(columns, edge)} THEN ${rangeNumber(columns, edges.slice(middle + 1), first + middle + 1)}
    ELSE ${rangeNumber(columns, edges.slice(0, middle), first)} END`;
}

/** Conditions that cut rows into ranges of about equal size. */
export async function cutIntoRanges(session: Session, request: RangeRequest): Promise<string[]> {
  return rangeConditions(request.columns, await findEdges(session, request), request.neverNull);
}
