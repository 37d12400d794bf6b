// A description in words, for the terminal and the page alike. Users' text is not escaped yet.
import { counted, formatBytes, formatCount, shellWord } from "../../text.ts";
import type { Bounds, Description } from "./types.ts";

export type Fact = readonly [label: string, text: string];

export interface Section {
  readonly title: string;
  readonly facts: readonly Fact[];
}

type MaybeFact = readonly [label: string, text: string | null | undefined | false];

export function formatBounds({ min, max }: Bounds): string {
  return min === max ? formatCount(min) : `${formatCount(min)} to ${formatCount(max)}`;
}

export function formatInstant(iso: string): string {
  return iso.replace("T", " ").replace(/(\.\d+)?Z$/, " UTC");
}

export function kindInWords({ kind, eventsOf, history }: Description): string {
  if (kind === "events") return `the events of ${eventsOf}`;
  if (kind === "table") return history ? "another engine's table, read as a history" : "a table that is no history";
  return `a ${kind}`;
}

/** Name, type, and what is special about it. */
export function columnRows({ columns, history }: Description): string[][] {
  const roleOf = (name: string): string | undefined => {
    if (history?.key.includes(name)) return "key";
    if (name === history?.validFrom) return "valid from";
    if (name === history?.validTo) return "valid to";
    if (name === history?.currentFlag) return "current flag";
    if (name === history?.surrogateKey) return "surrogate key";
    return history?.untracked.includes(name) ? "untracked" : undefined;
  };
  return columns.map(({ name, type, required, doc }) => [
    name,
    type,
    [roleOf(name), required && "required", doc].filter(Boolean).join("; "),
  ]);
}

/** Those that have something to say. */
export function sectionsOf(description: Description): Section[] {
  const sections = {
    Rows: rowFacts(description),
    Settings: settingFacts(description),
    Layout: layoutFacts(description),
    State: stateFacts(description),
    Files: fileFacts(description),
    // Ours are shown as the settings that they stand for.
    Properties: Object.entries(description.properties).filter(([key]) => !key.startsWith("scd2.")),
  };
  return Object.entries<readonly MaybeFact[]>(sections)
    .map(([title, facts]) => ({ title, facts: facts.filter((fact): fact is Fact => typeof fact[1] === "string") }))
    .filter(({ facts }) => facts.length > 0);
}

function rowFacts({ rows: { total, open, closed } }: Description): MaybeFact[] {
  const isRange = [total, open, closed].some((count) => count && count.min < count.max);
  const remedy = open ? "--html or scd2 check counts the rows" : "scd2 sql counts the rows";
  return [
    [open ? "versions" : "rows", formatBounds(total)],
    ["open", open && formatBounds(open)],
    ["closed", closed && formatBounds(closed)],
    ["note", isRange && `the metadata gives only bounds; ${remedy}`],
  ];
}

function settingFacts({ kind, history, layout }: Description): MaybeFact[] {
  if (!history) return [];
  return [
    ["key", history.key.join(", ")],
    ["validity", `${history.validFrom} to ${history.validTo}, end ${history.endBound}`],
    ["open end", history.openEnd],
    ["time zone", history.timeZone],
    ["untracked", history.untracked.length > 0 && history.untracked.join(", ")],
    ["current flag", history.currentFlag],
    ["surrogate key", history.surrogateKey],
    ["mode", layout.mode],
    ["note", kind === "table" && "the table stores no settings; these are the settings file's, or the defaults"],
  ];
}

function layoutFacts({ layout, location, formatVersion }: Description): MaybeFact[] {
  return [
    ["partitioning", layout.partitioning],
    ["sorted by", layout.sortOrder.join(", ") || "nothing"],
    ["format", `Iceberg v${formatVersion}`],
    ["location", location],
  ];
}

function stateFacts({ state, snapshotId, committedAt, snapshots }: Description): MaybeFact[] {
  const { inputs = 0, snapshotAt, events, marks = [], periods = [] } = state ?? {};
  return [
    ["last commit", committedAt === null ? "none" : `${formatInstant(committedAt)}, snapshot ${snapshotId}`],
    ["snapshots kept", formatCount(snapshots)],
    ["inputs known", inputs > 0 && formatCount(inputs)],
    ["source as of", snapshotAt && formatInstant(snapshotAt)],
    ["events", events && `in ${events.table}${events.feed === null ? "" : `, from ${events.feed}`}`],
    ["latest event", events?.latest && formatInstant(events.latest)],
    ...marks.map(({ pull, column, value }): Fact => [`mark of ${pull}`, `${column} = ${value}`]),
    ["built", periods.length > 0 && periods.map(({ start, end }) => `${start} to ${end}`).join(", ")],
  ];
}

function fileFacts({ files, rows, layout }: Description): MaybeFact[] {
  const sizes = `median ${formatBytes(files.medianBytes)}, target ${formatBytes(layout.targetFileBytes)}`;
  return [
    ["data files", `${formatCount(files.data)} in ${counted(files.partitions, "partition")}`],
    ["size", files.data > 0 && `${formatBytes(files.bytes)} in all; ${sizes}`],
    ["delete files", files.deletes === 0 ? "none" : formatCount(files.deletes)],
    ["deleted rows", files.deletes > 0 && `${formatBounds(rows.deleted)}, which every read skips`],
    ["old layout", files.oldLayout > 0 && counted(files.oldLayout, "data file")],
  ];
}

/** One or more sentences. */
export function upkeepInWords({ table, eventsOf, upkeep: { notices, work } }: Description): string[] {
  if (eventsOf !== null) return [`scd2 maintain ${shellWord(eventsOf)} tends this table too.`];
  if (!work) return [...notices];
  const steps: [verb: string, count: number, noun: string][] = [
    ["move", work.movedFiles, "file"],
    ["compact", work.dataFiles, "data file"],
    ["drop", work.deleteFiles, "delete file"],
    ["compact", work.eventFiles, "events file"],
    ["merge", work.manifests, "manifest"],
    ["expire", work.snapshots, "snapshot"],
  ];
  const would = steps.filter(([, count]) => count > 0).map(([verb, count, noun]) => `${verb} ${counted(count, noun)}`);
  const verdict = notices.length > 0 ? notices : ["No upkeep is due."];
  return would.length > 0
    ? [...verdict, `If run now, scd2 maintain ${shellWord(table)} would ${would.join(", ")}.`]
    : [...verdict];
}
