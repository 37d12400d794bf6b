import { MICROS_PER_DAY, parseValue } from "../engine/value-text.ts";
import { computedFields, type History } from "../history/settings.ts";
import { counted, escapeControls, type Paint, pad, shorten, widthOf } from "../text.ts";

const MICROS_PER_UNIT = [
  ["day", MICROS_PER_DAY],
  ["hour", 3_600_000_000n],
  ["minute", 60_000_000n],
  ["second", 1_000_000n],
  ["microsecond", 1n],
] as const;
const MIN_VALUE_WIDTH = 32;

type Cells = readonly (string | null)[];

interface Version {
  readonly cells: Cells;
  readonly period: string;
  readonly open: boolean;
  /** In microseconds. The end is exclusive. Undefined for what is no point in time. */
  readonly start: bigint | undefined;
  readonly end: bigint | undefined;
}

/** One key's versions, oldest first: all values of the first, and for each later one those that changed. */
export function drawTimeline(
  history: History,
  names: readonly string[],
  rows: readonly Cells[],
  { width, paint }: { readonly width: number; readonly paint: Paint },
): string {
  const framing = new Set(
    [...history.key, history.validFrom, history.validTo, ...computedFields(history)].map((field) => field.name),
  );
  const columns = names.flatMap((name, index) => (framing.has(name) ? [] : [{ label: escapeControls(name), index }]));
  const labelWidth = Math.max(0, ...columns.map(({ label }) => widthOf(label)));
  const room = width - labelWidth - "│ *   ".length;
  const rail = paint("cyan", "│");

  function valueLines({ cells }: Version, previous: Version | undefined): string[] {
    return columns.flatMap(({ label, index }) => {
      if (!previous) return [`${rail}   ${pad(label, labelWidth)}  ${cellText(cells[index], room)}`];
      if (previous.cells[index] === cells[index]) return [];
      const [before, after] = [previous.cells[index], cells[index]].map((cell) => cellText(cell, (room - 3) / 2));
      return [`${rail} ${paint("yellow", `* ${pad(label, labelWidth)}`)}  ${paint("dim", `${before} →`)} ${after}`];
    });
  }

  function link({ end, open }: Version, { start }: Version): string[] {
    if (open || (end !== undefined && start !== undefined && start < end))
      return [paint("red", "! the versions overlap")];
    if (end === undefined || start === undefined || start === end) return [rail];
    return [paint("cyan", "┴"), paint("yellow", `┊   gap of ${duration(start - end)}`), paint("yellow", "┊")];
  }

  const versions = rows.map((cells) => versionOf(history, names, cells));
  const lines = versions.flatMap((version, position) => {
    const previous = versions[position - 1];
    const { start, end, open, period } = version;
    const length = open ? "current" : start !== undefined && end !== undefined ? duration(end - start) : "";
    const values = valueLines(version, previous);
    return [
      ...(previous ? link(previous, version) : []),
      `${paint("cyan", "●")} ${paint("bold", period)}  ${paint(open ? "green" : "dim", length)}`,
      ...(previous && values.length === 0 ? [`${rail}   ${paint("dim", "no value changed")}`] : values),
    ];
  });
  const key = history.key.map(
    ({ name }) => `${escapeControls(name)} = ${cellText(rows[0]?.[names.indexOf(name)], width)}`,
  );
  return [paint("bold", key.join(", ")), "", ...lines, paint("cyan", versions.at(-1)?.open ? "▼" : "┴"), ""].join("\n");
}

function versionOf(history: History, names: readonly string[], cells: Cells): Version {
  const { timeType, openEnd, endBound } = history;
  const tick = timeType === "date" ? MICROS_PER_DAY : 1n;
  const from = cells[names.indexOf(history.validFrom.name)] ?? null;
  const to = cells[names.indexOf(history.validTo.name)] ?? null;
  const micros = (text: string | null): bigint | undefined => {
    const value = text === null ? undefined : (parseValue(timeType, text) as number | bigint | undefined);
    return value === undefined ? undefined : BigInt(value) * tick;
  };
  const end = micros(to);
  const open = openEnd === null ? to === null : end === BigInt(openEnd) * tick;
  return {
    cells,
    period: `${from ?? "NULL"} → ${open ? "open" : (to ?? "NULL")}`,
    open,
    start: micros(from),
    end: end !== undefined && endBound === "inclusive" ? end + tick : end,
  };
}

function cellText(cell: string | null | undefined, width: number): string {
  if (cell === "") return '""';
  return shorten(escapeControls(cell ?? "NULL"), Math.max(MIN_VALUE_WIDTH, Math.floor(width)));
}

/** In the largest unit that fits. */
function duration(micros: bigint): string {
  const [unit, size] = MICROS_PER_UNIT.find(([, each]) => micros >= each) ?? [];
  if (unit === undefined || size === undefined) return "no time";
  return `${micros % size === 0n ? "" : "over "}${counted(Number(micros / size), unit)}`;
}
