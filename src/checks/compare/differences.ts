import { sumOf } from "../../collections.ts";
import { nameList, quoteText } from "../../engine/sql.ts";
import { isOpen } from "../../history/conditions.ts";
import { identityColumns } from "../../history/settings.ts";
import type { Stage } from "../../run/run.ts";
import { type Columns, shown } from "../columns.ts";
import { EXAMPLES_PER_RULE } from "../findings.ts";
import { Slices } from "../slices.ts";
import type { SourceRule, VersionCounts } from "../types.ts";
import { type Comparison, rankOf, readTable } from "./comparison.ts";
import { bucketOf } from "./digest.ts";

/** The table's own rows lie beside the sources', under this rank. */
const STORED = -1;

interface Outcome {
  /** Null for the rows that agree. */
  readonly rule: SourceRule | null;
  readonly count: bigint;
  readonly examples: string[];
  /** Expected versions. */
  readonly open: bigint;
  readonly closed: bigint;
}

export interface Verdict {
  readonly expected: VersionCounts;
  readonly differences: number;
}

/** Compares the keys in some buckets value by value, with no hash of a row. `rows` is about how many there are. */
export async function findDifferences(
  comparison: Comparison,
  stage: Stage,
  buckets: readonly number[],
  rows: number,
): Promise<Verdict> {
  const { run, columns, sources, sourceRows, findings } = comparison;
  const session = await run.engine.session();
  const slices = new Slices(run, columns.key, { rows, columns: columns.all.length + 2 });
  const add = (select: string, isDelete: string, rank: string): Promise<void> =>
    slices.add(
      session,
      `SELECT ${nameList(columns.all)}, ${isDelete} AS is_delete, ${rank} AS rank
       FROM (${select}) WHERE ${bucketOf(columns)} IN (${buckets.join(", ")})`,
    );
  await readTable(comparison, stage, (select) => add(select, "false", `${STORED}`));
  for (const [index, source] of sources.entries()) {
    await sourceRows.read(source, stage, (select) => add(select, "is_delete", rankOf(columns, index)));
  }

  const bySlice = await run.engine.sideBySide(await slices.each(), (slice, worker) =>
    worker.all<Outcome>(outcomesSql(columns, slice)),
  );
  await slices.remove();
  const outcomes = bySlice.flat();
  for (const { rule, count, examples } of outcomes) if (rule) findings.add(rule, Number(count), examples);
  return {
    expected: {
      open: sumOf(outcomes, ({ open }) => Number(open)),
      closed: sumOf(outcomes, ({ closed }) => Number(closed)),
    },
    differences: sumOf(outcomes, ({ rule, count }) => (rule ? Number(count) : 0)),
  };
}

/** A second stored copy of a version pairs with nothing, and so is unexpected. */
function outcomesSql(columns: Columns, slice: string): string {
  const { history, identity } = columns;
  const all = nameList(columns.all);
  const paired = identityColumns(history).map(({ name }) => `e.${name} IS NOT DISTINCT FROM a.${name}`);
  const either = identityColumns(history).map(({ name }) => `coalesce(e.${name}, a.${name}) AS ${name}`);
  const differs = (name: string): string => `e.${name} IS DISTINCT FROM a.${name}`;
  const changes = columns.all.map((field) => {
    const is = `${quoteText(`${columns.userName(field)} is `)} || ${shown(`a.${field.name}`, field)}`;
    return `if(${differs(field.name)}, ${is} || ', not ' || ${shown(`e.${field.name}`, field)}, NULL)`;
  });
  const open = isOpen(history, `e.${history.validTo.name}`);
  return `
    WITH winners AS (
      SELECT DISTINCT ${all} FROM (
        SELECT * FROM ${slice} WHERE rank <> ${STORED} QUALIFY rank = max(rank) OVER (PARTITION BY ${identity})
      )
      WHERE NOT is_delete
    ), expected AS (
      SELECT *, 1 AS copy, count(*) OVER version AS variants FROM winners
      WINDOW version AS (PARTITION BY ${identity}) QUALIFY row_number() OVER version = 1
    ), actual AS (
      SELECT ${all}, row_number() OVER (PARTITION BY ${identity}) AS copy FROM ${slice} WHERE rank = ${STORED}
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
    SELECT rule, count(*) AS count, count(*) FILTER (is_open) AS open, count(*) FILTER (NOT is_open) AS closed,
      min(if(rule IS NULL, NULL, ${columns.describe(identityColumns(history))} || changes), ${EXAMPLES_PER_RULE}) AS examples
    FROM judged
    GROUP BY rule`;
}
