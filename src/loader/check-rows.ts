import { sumOf } from "../collections.ts";
import { startPart } from "../engine/context.ts";
import { anyOf } from "../engine/convert.ts";
import { type Chunk, type Incoming, IS_DELETE, type SourceCounts } from "../engine/merge.ts";
import { identityColumns } from "../engine/narrow.ts";
import { type PartitionColumn, partitionIn } from "../engine/partition-columns.ts";
import { quoteName } from "../engine/sql.ts";
import { rowsIn } from "../engine/target.ts";
import { isOpen, looksOpen, passesOpenEnd } from "../history/conditions.ts";
import { formatOpenEnd, type History, withoutComputed } from "../history/settings.ts";
import type { Value } from "../iceberg/types.ts";
import { selectChunks, selectSource } from "../sources/typed.ts";
import { filling } from "./computed.ts";
import type { Load } from "./context.ts";
import type { Increment } from "./kinds/derivation.ts";
import { sourceReader } from "./read-source.ts";
import { isSuspect, nullKeyRule, type RowRule, refuseSuspects } from "./refusal.ts";
import { rejectMisfits, withoutMisfits } from "./rejects/misfits.ts";

/** The rules that a row breaks all by itself. A row that deletes needs no end. */
function rowRules(history: History): RowRule[] {
  const [start, end] = [quoteName(history.validFrom.name), quoteName(history.validTo.name)];
  const outOfRange = (time: string): string => `(${time} < '0001-01-01' OR ${time} >= '10000-01-01')`;
  return [
    nullKeyRule(history),
    {
      condition: `${start} IS NULL`,
      broken: `the start, ${history.validFrom.name}, is NULL`,
      remedy: "Give every version a start.",
    },
    {
      condition: `${outOfRange(start)} OR (NOT ${IS_DELETE} AND NOT ${isOpen(history)} AND ${outOfRange(end)})`,
      broken: "a start or an end is outside the years 1 to 9999",
      remedy: `Write a real date for a start, and ${formatOpenEnd(history)} for an open end.`,
    },
    {
      condition: `NOT ${IS_DELETE} AND NOT ${isOpen(history)} AND (${looksOpen(history)} OR ${passesOpenEnd(history)})`,
      broken: `an end looks open but is not the table's open end, ${formatOpenEnd(history)}, and would pass for closed`,
      remedy: "Mark all open versions with that one value. copy_init takes another with --open-end.",
    },
    {
      condition: `NOT ${IS_DELETE} AND ${end} < ${start} AND NOT ${isOpen(history)}`,
      broken: "a version ends before it starts",
      remedy: "Correct the dates, and check that --valid-from and --valid-to are not swapped.",
    },
  ];
}

function partitionRules(columns: readonly PartitionColumn[]): RowRule[] {
  const infinite = anyOf(columns.map((column) => column.isInfinite));
  if (infinite === undefined) return [];
  return [
    {
      condition: `NOT ${IS_DELETE} AND ${infinite}`,
      broken: "a date or time that the table is partitioned by is infinite",
      remedy: "Write a real date or NULL there, or give the table another partitioning.",
    },
  ];
}

/** One pass over the key and validity columns: counts rows by partition, and refuses those that are wrong alone. */
function checkRows(load: Load, select: string, location: string, more: readonly RowRule[]): Promise<SourceCounts> {
  const { run, history, target } = load;
  const columns = run.engine.partitionColumns(target);
  const rules = [...rowRules(history), ...more, ...partitionRules(columns)];
  const keys = columns.map((column, index) => `${column.sql} AS p${index}, `).join("");
  // As a condition, each rule costs half of what it does as a value.
  const suspect = `CASE WHEN ${isSuspect(rules)} THEN true ELSE false END`;

  return run.stage("survey", async (stage) => {
    const done = startPart(stage);
    const groups = await run.engine.all<
      { deletes: boolean; suspect: boolean; total: bigint } & Record<string, Value | null>
    >(`
      SELECT *, count(*) AS total
      FROM (SELECT ${keys} ${IS_DELETE} AS deletes, ${suspect} AS suspect FROM (${select}))
      GROUP BY ALL ORDER BY ALL`);
    if (groups.some((group) => group.suspect)) await refuseSuspects(load, select, target.schema.fields, rules);

    const partitions = groups
      .filter((group) => !group.deletes)
      .map((group) => ({
        spec_id: target.metadata["default-spec-id"],
        partition: partitionIn(group, columns),
        rows: Number(group.total),
      }));
    const versions = rowsIn(partitions);
    const rows = sumOf(groups, (group) => Number(group.total));
    done(location, rows);
    return { partitions, versions, deletes: rows - versions };
  });
}

/** An increment's rows as the table's columns, checked one by one and counted. Undefined if it has no source. */
export async function checkedVersions(load: Load, increment: Increment): Promise<Incoming | undefined> {
  const { run, history, target } = load;
  const { source, layout, condition } = increment;
  if (!source) return undefined;
  const identity = identityColumns(history);
  const needed = [...identity, history.validTo];
  const { fill, rules, ...computed } = filling(load, source, layout.drop);
  const fields = withoutComputed(target.schema.fields, history);
  const as = { ...layout, ...computed, fields, needed, identity, history, timeZone: history.timeZone };
  const all = selectSource(source, as);
  const reading = await sourceReader(run, source, condition);
  // Derived versions are no records of the source.
  const misfits = increment.rows ? 0 : await reading(() => rejectMisfits(load, all));
  const fitting = (rows: string): string => fill(misfits > 0 ? withoutMisfits(load, rows) : rows);
  const select = fitting(all);
  const chunks = async (count: number): Promise<Chunk[]> =>
    (await selectChunks(run.engine, source, as, count)).map((chunk) => ({ ...chunk, select: fitting(chunk.select) }));
  const counts = await reading(() => checkRows(load, select, source.location, rules));
  const rows = source.rows === undefined ? undefined : source.rows - misfits;
  return { ...counts, select, source: { ...source, rows }, reading, chunks };
}
