import { Scd2Error } from "../../errors.ts";
import type { ReadSettings } from "../../options/pull.ts";
import type { Run } from "../../run/run.ts";
import { type Axis, parsePoint } from "./axis.ts";
import type { Relation } from "./relation.ts";

export function noticeIdlePartitioning(run: Pick<Run, "notice">, settings: ReadSettings): void {
  const { section, partitionColumn, partitioningMode: mode, lowerBound, upperBound } = settings;
  const bounds = { lower_bound: lowerBound, upper_bound: upperBound };
  const [idle, reason] =
    partitionColumn === undefined
      ? [{ partitioning_mode: mode, ...bounds }, "without partition_column"]
      : [mode === undefined || mode === "range" ? {} : bounds, `with partitioning_mode ${mode}`];
  for (const [key, value] of Object.entries(idle)) {
    if (value !== undefined) run.notice(`${section} ${key} has no effect ${reason}.`);
  }
}

/** Conditions of which each row of the relation that meets `filter` meets exactly one. */
export async function partitionConditions(
  relation: Relation,
  settings: ReadSettings,
  filter: string,
): Promise<string[]> {
  const { partitionColumn, numPartitions: count = 1, partitioningMode: mode = "range", section } = settings;
  if (partitionColumn === undefined || count === 1) return ["true"];
  const { dialect } = relation;
  const { name, type } = relation.column(partitionColumn);
  const value = dialect.quoteName(name);
  if (mode === "hash") return byRemainder(dialect.hash(value), count);

  const { axis } = type;
  if (!axis || (mode === "mod" && (axis.type !== "number" || axis.scale > 0))) {
    throw new Scd2Error(
      "usage",
      `${section} partition_column is ${type.name}, but partitioning_mode ${mode} needs ` +
        `${mode === "mod" ? "a whole number" : "an exact number, a date or a timestamp"}. Use partitioning_mode hash.`,
    );
  }
  if (mode === "mod") return byRemainder(value, count);

  const [lower, upper] = [boundOf(settings, "lower", axis), boundOf(settings, "upper", axis)];
  if (lower !== undefined && upper !== undefined && lower > upper) {
    throw new Scd2Error("usage", `${section} lower_bound is above upper_bound. Swap them.`);
  }
  const found = lower === undefined || upper === undefined ? await relation.extent(partitionColumn, filter) : undefined;
  const [first, last] = [lower ?? found?.min, upper ?? found?.max];
  if (first === undefined || last === undefined) return ["true"];
  const cuts = cutsBetween(first, last, count).map((cut) => dialect.literal(axis, cut));
  if (cuts.length === 0) return ["true"];
  const inner = cuts.slice(1).map((cut, index) => `${value} >= ${cuts[index]} AND ${value} < ${cut}`);
  return [`${value} < ${cuts[0]} OR ${value} IS NULL`, ...inner, `${value} >= ${cuts.at(-1)}`];
}

/** The first part takes whatever no other does, such as NULL and NaN. */
function byRemainder(value: string, count: number): string[] {
  const remainder = `abs(${value} % ${count})`;
  const others = Array.from({ length: count - 1 }, (_, index) => `${remainder} = ${index + 1}`);
  return [`coalesce(${remainder}, 0) NOT BETWEEN 1 AND ${count - 1}`, ...others];
}

function cutsBetween(first: bigint, last: bigint, count: number): bigint[] {
  const cuts = Array.from({ length: count }, (_, part) => first + ((last - first + 1n) * BigInt(part)) / BigInt(count));
  return [...new Set(cuts)].filter((cut) => cut > first);
}

function boundOf(settings: ReadSettings, end: "lower" | "upper", axis: Axis): bigint | undefined {
  const text = settings[`${end}Bound`];
  const point = text === undefined ? undefined : parsePoint(axis, text);
  if (text === undefined || point !== undefined) return point;
  throw new Scd2Error(
    "usage",
    `${settings.section} ${end}_bound is not a value of partition_column. Give a ${axis.type}, or leave it out.`,
  );
}
