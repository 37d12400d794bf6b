import { pack, sumOf } from "../../collections.ts";
import type { Stage } from "../../engine/context.ts";
import { identityColumns } from "../../engine/narrow.ts";
import { nameList, quoteText } from "../../engine/sql.ts";
import { isOpen } from "../../history/conditions.ts";
import { outcomesOf } from "../audit.ts";
import { type Columns, shown } from "../columns.ts";
import type { Outcome } from "../findings.ts";
import type { VersionCounts } from "../types.ts";
import { bucketOf, type Comparison, digestSources, digestTable, rankOf, readTable } from "./digests.ts";

/** Rows of both sides. A table that is wrong all over is not copied whole to say so. */
const FIRST_ROUND_ROWS = 30_000_000;
/** Each round reads everything again. */
const ROUND_GROWTH = 4;

/**
 * Compares every column of every row with the table that the sources add up to: by digests, and value by value in the
 * buckets of keys whose digests differ. Returns the expected counts, or null if a file of the table cannot be read.
 */
export async function compareWithSources(comparison: Comparison): Promise<VersionCounts | null> {
  const { run, findings } = comparison;
  const actual = await run.stage("table rows", (stage) => digestTable(comparison, stage));
  if (findings.hasLostFiles()) return null;
  const expected = await run.stage("source rows", (stage) => digestSources(comparison, stage));

  let suspects = expected.bucketsUnlike(actual);
  const weigh = (bucket: number): number => actual.rowsIn(bucket) + expected.rowsIn(bucket);
  const examined = new Set<number>();
  const counts: VersionCounts[] = [];
  for (let capacity = FIRST_ROUND_ROWS; suspects.length > 0; capacity *= ROUND_GROWTH) {
    const [buckets = []] = pack(suspects, weigh, capacity);
    const outcomes = await run.stage("differences", (stage) =>
      findDifferences(comparison, stage, buckets, sumOf(buckets, weigh)),
    );
    counts.push(findings.addOutcomes(outcomes));
    for (const bucket of buckets) examined.add(bucket);
    suspects = suspects.slice(buckets.length);
    if (outcomes.some(({ rule }) => rule !== null)) break;
  }
  if (suspects.length > 0) {
    const share = Math.max(1, Math.round((100 * examined.size) / (examined.size + suspects.length)));
    run.notice(`The differences are widespread. Only about ${share}% of them were counted.`);
  }
  counts.push(expected.countsOutside(examined));
  return { open: sumOf(counts, ({ open }) => open), closed: sumOf(counts, ({ closed }) => closed) };
}

/** The table's own rows lie beside the sources', under this rank. */
export const STORED = -1;

/** Compares the keys in some buckets value by value, with no hash of a row. `rows` is about how many there are. */
async function findDifferences(
  comparison: Comparison,
  stage: Stage,
  buckets: readonly number[],
  rows: number,
): Promise<Outcome[]> {
  const { run, columns, sources, sourceRows } = comparison;
  const { scanner, dialect } = run.engine;
  const slices = scanner.slices(columns.key, { rows, columns: columns.all.length + 2 });
  const values = columns.all.map(({ name, type }) => `${dialect.comparable(name, type)} AS ${name}`);
  const add = (select: string, isDelete: string, rank: string): Promise<void> =>
    slices.add(`SELECT ${values.join(", ")}, ${isDelete} AS is_delete, ${rank} AS rank
      FROM (${select}) WHERE ${bucketOf(comparison)} IN (${buckets.join(", ")})`);
  await readTable(comparison, stage, (select) => add(select, "false", `${STORED}`));
  for (const [index, source] of sources.entries()) {
    await sourceRows.read(source, stage, (select) => add(select, "is_delete", rankOf(columns, index)));
  }

  const bySlice = await slices.map((slice) => outcomesOf(comparison, slice, judgeRows(columns, slice.rows)));
  await slices.remove();
  return bySlice.flat();
}

/**
 * `rows` has every column, `is_delete` and `rank`. The result's `is_open` is the expected version's. A second stored
 * copy of a version pairs with nothing, and so is unexpected.
 */
export function judgeRows(columns: Columns, rows: string): string {
  const { history, identity } = columns;
  const all = nameList(columns.all);
  const paired = identityColumns(history).map(({ name }) => `e.${name} IS NOT DISTINCT FROM a.${name}`);
  const either = identityColumns(history).map(({ name }) => `coalesce(e.${name}, a.${name}) AS ${name}`);
  const differs = (name: string): string => `(e.${name} IS DISTINCT FROM a.${name})`;
  const changes = columns.all.map((field) => {
    const is = `${quoteText(`${columns.userName(field)} is `)} || ${shown(`a.${field.name}`, field)}`;
    return `if(${differs(field.name)}, ${is} || ', not ' || ${shown(`e.${field.name}`, field)}, NULL)`;
  });
  const open = isOpen(history, `e.${history.validTo.name}`);
  const version = `PARTITION BY ${identity}`;
  const copy = `row_number() OVER (${version} ORDER BY ${history.validTo.name} NULLS LAST) AS copy`;
  return `
    WITH winners AS (
      SELECT DISTINCT ${all} FROM (SELECT *, max(rank) OVER (${version}) AS top_rank FROM ${rows} WHERE rank <> ${STORED})
      WHERE rank = top_rank AND NOT is_delete
    ), expected AS (
      SELECT * FROM (SELECT *, ${copy}, count(*) OVER (${version}) AS variants FROM winners) WHERE copy = 1
    ), actual AS (
      SELECT ${all}, ${copy} FROM ${rows} WHERE rank = ${STORED}
    ), judged AS (
      SELECT ${either.join(", ")}, if(e.copy IS NULL, NULL, ${open}) AS is_open,
        CASE
          WHEN e.variants > 1 THEN 'conflicting-source-rows'
          WHEN a.copy IS NULL THEN 'missing-row'
          WHEN e.copy IS NULL THEN 'unexpected-row'
          WHEN ${columns.all.map(({ name }) => differs(name)).join(" OR ")} THEN 'changed-row'
        END AS rule,
        if(rule = 'changed-row', ': ' || concat_ws('; ', ${changes.join(", ")}), '') AS changes
      FROM expected AS e FULL JOIN actual AS a ON e.copy = a.copy AND ${paired.join(" AND ")}
    )
    SELECT rule, is_open, if(rule IS NULL, NULL, ${columns.describe(identityColumns(history))} || changes) AS example
    FROM judged`;
}
