// What the rows hold, read before any is sent: their totals, their days, and the values that ClickHouse would change.
import { sumOf } from "../../collections.ts";
import { startPart } from "../../engine/context.ts";
import { anyOf } from "../../engine/convert.ts";
import { quoteName } from "../../engine/sql.ts";
import { required, Scd2Error } from "../../errors.ts";
import { formatTime } from "../../history/time.ts";
import type { Selection } from "../../query/selection.ts";
import type { Run, Stage } from "../../run/run.ts";
import { clickHouseName, clickHouseText } from "../../sources/databases/clickhouse/sql.ts";
import type { Column } from "../columns.ts";
import { refuseMisfit } from "../partitions.ts";
import { type FileGroup, fileAt, inGroups, readGroups } from "../read.ts";
import { bareType, type Extreme, extremes, holdsNullGroup, rangedType, sumOfColumn } from "./columns.ts";
import type { MergeTree } from "./layout.ts";
import type { Server } from "./server.ts";

/** A count or a sum of the exported rows. */
export interface Total {
  readonly name: string;
  readonly ours: string;
  /** The same in ClickHouse's SQL. */
  readonly theirs: string;
  value: bigint;
}

interface Bound extends Extreme {
  readonly column: Column;
  readonly end: "min" | "max";
  value?: bigint;
}

export interface Survey {
  readonly rows: number;
  readonly totals: readonly Total[];
  /** The values of the period, as ISO dates. */
  readonly days: readonly string[];
  /** Those that hold any of the rows. */
  readonly groups: readonly FileGroup[];
}

export function selectColumns(columns: readonly Column[], rows: string): string {
  return `SELECT ${columns.map(({ name, value }) => `${value} AS ${quoteName(name)}`).join(", ")} FROM (${rows})`;
}

const newTotal = (name: string, sql: Pick<Total, "ours" | "theirs">): Total => ({ name, ...sql, value: 0n });

/** A list, map or struct counts only where it is whole. */
function countOf({ name, type }: Column): Total {
  const nullGroup = holdsNullGroup(type, quoteName(name));
  return newTotal(`the count of "${name}"`, {
    ours: nullGroup ? `count(*) FILTER (NOT ${nullGroup})` : `count(${quoteName(name)})`,
    theirs: `count(${clickHouseName(name)})`,
  });
}

/** `types` has the type of each column in ClickHouse. */
export async function survey(
  run: Run,
  stage: Stage,
  { selection, layout, server }: { selection: Selection; layout: MergeTree; server: Server },
  types: ReadonlyMap<string, string>,
): Promise<Survey> {
  const { columns, period } = layout;
  const rows = newTotal("the count of rows", { ours: "count(*)", theirs: "count()" });
  const counts = columns.map((column) => ({ column, total: countOf(column) }));
  const sums = columns.flatMap((column) => {
    const sql = sumOfColumn(column);
    return sql ? newTotal(`the sum over "${column.name}"`, sql) : [];
  });
  const totals = [rows, ...counts.map(({ total }) => total), ...sums];
  const bounds = columns.flatMap((column) =>
    (["min", "max"] as const).flatMap((end) =>
      extremes(column.type, quoteName(column.name), end).map((extreme): Bound => ({ ...extreme, column, end })),
    ),
  );
  const measures = [...totals.map(({ ours }) => ours), ...bounds.map(({ end, sql }) => `${end}(${sql})`)];
  const checked = columns.filter(({ misfit }) => misfit);
  const misfit = anyOf(checked.map((column) => column.misfit));
  const days = new Set<string>();
  const groups: FileGroup[] = [];

  stage.expect(sumOf(selection.files, ({ file }) => file.record_count));
  await readGroups(run, selection, inGroups(selection, selection.files.keys()), async (group, select, session) => {
    const done = startPart(stage);
    if (misfit) await refuseMisfit(session, select, checked);
    const found = await session.one<{ numbers: (string | null)[]; days: string[] | null }>(`
      SELECT [${measures.map((sql) => `CAST(${sql} AS VARCHAR)`).join(", ")}] AS numbers,
        ${period ? `CAST(list(DISTINCT ${quoteName(period.name)}) AS VARCHAR[])` : "NULL"} AS days
      FROM (${selectColumns(columns, select)})`);
    const numbers = found.numbers.map((text) => (text === null ? undefined : BigInt(text.replace(".", ""))));
    if (numbers[0]) groups.push(group);
    for (const total of totals) total.value += numbers.shift() ?? 0n;
    for (const bound of bounds) bound.value = outermost(bound, numbers.shift());
    for (const day of found.days ?? []) days.add(day);
    done(
      `${group.files.length} files`,
      sumOf(group.files, (number) => fileAt(selection, number).file.record_count),
    );
  });

  const typeOf = ({ name }: Column): string => required(types.get(name), "a column's type");
  for (const { column, total } of counts) {
    if (total.value === rows.value) continue;
    if (column.name === period?.name) throw nullPeriod(column);
    expectNulls(column, typeOf(column));
  }
  await refuseOutOfRange(server, bounds, typeOf);
  return { rows: Number(rows.value), totals, days: [...days].sort(), groups };
}

function outermost({ end, value }: Bound, other: bigint | undefined): bigint | undefined {
  if (value === undefined || other === undefined) return value ?? other;
  return other < value === (end === "min") ? other : value;
}

function nullPeriod({ name }: Column): Scd2Error {
  return new Scd2Error(
    "refused",
    `The period column "${name}" holds NULL, which is in no month. ` +
      "Leave those rows out with --where, or give --partition-by another date column or ''.",
  );
}

function expectNulls({ name, type }: Column, stored: string): void {
  if (typeof type === "string" && stored.includes("Nullable(")) return;
  const problem =
    typeof type === "string"
      ? `holds NULL, and is ${stored} in ClickHouse, which would store a default. Make it Nullable there`
      : "holds a NULL list, map or struct, which ClickHouse would store as an empty one. Leave it out with --select";
  throw new Scd2Error("refused", `The column "${name}" ${problem}, or leave those rows out with --where.`);
}

/** Ranges differ between versions, so the server itself is asked whether each extreme stays what it is. */
async function refuseOutOfRange(
  server: Server,
  bounds: readonly Bound[],
  typeOf: (column: Column) => string,
): Promise<void> {
  const trials = bounds.flatMap(({ column, value, ...extreme }) => {
    if (value === undefined) return [];
    const { type } = extreme;
    const stored = typeof column.type === "string" ? bareType(typeOf(column)) : rangedType(extreme);
    const isClock = type.startsWith("timestamp");
    const text = isClock
      ? formatTime(value, "timestamp")
      : type === "date"
        ? formatTime(Number(value), type)
        : `${value}`;
    const target = isClock ? "DateTime64(6, 'UTC')" : stored;
    const kept = `CAST(${clickHouseText(text.replace("T", " "))} AS Nullable(${target}))`;
    const number = isClock ? `toUnixTimestamp64Micro(${kept})` : type === "date" ? `toInt32(${kept})` : kept;
    return { column, stored, text, isTime: isClock || type === "date", sql: `toString(${number}) = '${value}'` };
  });
  if (trials.length === 0) return;
  const answers = await server.row(trials.map(({ sql }) => sql));
  const failed = trials.find((_, index) => answers[index] !== "1");
  if (!failed) return;
  const { column, stored, text, isTime } = failed;
  throw new Scd2Error(
    "refused",
    `The column "${column.name}" holds ${text}, which ${stored} cannot hold on this ClickHouse. Nothing was written. ` +
      (isTime
        ? `Upgrade the server, leave the column out of --select, or cast it there: ${column.name}::string.`
        : "Widen the column with ALTER TABLE."),
  );
}
