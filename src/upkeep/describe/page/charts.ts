// The page's charts, as data: what each shows, and the sentences that go with it.
import { sumOf } from "../../../collections.ts";
import { contentBytes } from "../../../iceberg/position-deletes.ts";
import type { DataFile } from "../../../iceberg/types.ts";
import { counted, escapeControls, formatBytes, formatCount } from "../../../text.ts";
import type { SnapshotInfo } from "../../snapshots.ts";
import type { Changes, Survey } from "../survey.ts";
import { formatInstant } from "../words.ts";

export interface Series {
  readonly name: string;
  /** A variable of the style sheet. */
  readonly colour: "blue" | "orange" | "red" | "grey";
  readonly values: readonly (number | null)[];
  /** Drawn as a line, on an axis of its own. */
  readonly line?: boolean;
}

export interface Chart {
  readonly id: string;
  readonly title: string;
  readonly caption: string;
  /** What a label names. */
  readonly axis: string;
  /** Empty if there is nothing to draw. */
  readonly labels: readonly string[];
  /** Shorter labels, for the axis. */
  readonly ticks?: readonly string[];
  readonly series: readonly Series[];
  /** More about each label, under this heading. */
  readonly details?: { readonly name: string; readonly texts: readonly string[] };
  readonly stacked?: boolean;
  /** Horizontal bars of percentages. Only this many are drawn. */
  readonly ranking?: number;
  /** Where the axis of the bars ends. */
  readonly ceiling?: number;
}

const MAX_LOADS = 400;
const MAX_MONTHS = 240;
const MAX_RANKED = 15;
const OUTLIER_RATIO = 3;
/** Among fewer bars, none is an outlier. */
const MIN_BARS = 5;
const NOT_LOADS: readonly unknown[] = ["alter", "erase"];

/** A first load dwarfs all later ones. Cutting that one bar off keeps the rest readable. */
function withoutOutlier(chart: Chart): Chart {
  const bars = chart.series.filter(({ line }) => !line);
  const heights = chart.labels.map((_, index) => {
    const values = bars.map((each) => each.values[index] ?? 0);
    return chart.stacked ? sumOf(values, (value) => value) : Math.max(0, ...values);
  });
  const [highest = 0, next = 0] = heights.toSorted((a, b) => b - a);
  if (heights.filter(Boolean).length < MIN_BARS || highest < next * OUTLIER_RATIO) return chart;
  const cut = `The bar of ${chart.labels[heights.indexOf(highest)]} is cut off: it stands for ${formatCount(highest)}.`;
  return { ...chart, caption: `${chart.caption} ${cut}`, ceiling: Math.ceil(next * 1.25) };
}

const hasValues = ({ values }: Series): boolean => values.some(Boolean);

export function loadsChart(commits: readonly SnapshotInfo[]): Chart {
  const all = commits.filter(({ operation, command }) => operation !== "replace" && !NOT_LOADS.includes(command));
  const loads = all.slice(-MAX_LOADS);
  const times = loads.map(({ committedAt }) => formatInstant(committedAt).slice(0, 16));
  const isOneDay = new Set(times.map((time) => time.slice(0, 10))).size === 1;
  const [first] = commits;
  const caption = [
    all.length > loads.length
      ? `The last ${loads.length} of ${counted(all.length, "load")}.`
      : `${counted(all.length, "load")}, with the rows that each wrote.`,
    first && (first.parentId !== null || first.command === "erase") && "The snapshots of earlier ones are gone.",
    loads.some(({ rows }) => rows.added === null) && "A commit that did not record its counts has no bar.",
  ];
  const of = (count: keyof SnapshotInfo["rows"]): (number | null)[] => loads.map(({ rows }) => rows[count]);
  const series: Series[] = [
    { name: "Added", colour: "blue", values: of("added") },
    { name: "Replaced", colour: "orange", values: of("replaced") },
    { name: "Deleted", colour: "red", values: of("deleted") },
    { name: "Rows in the table", colour: "grey", values: of("total"), line: true },
  ];
  return withoutOutlier({
    id: "loads",
    title: "Loads over time",
    caption: caption.filter(Boolean).join(" "),
    axis: "Committed (UTC)",
    labels: times,
    ticks: times.map((time) => (isOneDay ? time.slice(11) : time.slice(0, 10))),
    series: series.filter(hasValues),
    details: {
      name: "Command and source",
      texts: loads.map(({ command, source }) =>
        escapeControls([command ?? "another engine", source ?? []].flat().join(" ")),
      ),
    },
    stacked: true,
  });
}

function monthText(month: number): string {
  const year = Math.floor(month / 12);
  return `${String(year).padStart(4, "0")}-${String(month - year * 12 + 1).padStart(2, "0")}`;
}

/** Marks such as 1900-01-01 and 9999-12-31 would stretch the axis over centuries, so far months share a bar. */
export function monthsChart({ started, ended }: Survey, timeZone: string, now: Date): Chart {
  const months = [...new Set([...started.keys(), ...ended.keys()])].sort((a, b) => a - b);
  const horizon = (now.getUTCFullYear() + 2) * 12;
  const last = months.findLast((month) => month < horizon) ?? months[0] ?? -1;
  const first = months.find((month) => month > last - MAX_MONTHS) ?? 0;
  const spans = Array.from({ length: last - first + 1 }, (_, index) => ({
    label: monthText(first + index),
    holds: (month: number): boolean => month === first + index,
  }));
  if (months.some((month) => month < first)) spans.unshift({ label: "earlier", holds: (month) => month < first });
  if (months.some((month) => month > last)) spans.push({ label: "later", holds: (month) => month > last });
  const of = (counts: Survey["started"]): number[] =>
    spans.map(({ holds }) => sumOf(counts, ([month, versions]) => (holds(month) ? versions : 0)));
  return withoutOutlier({
    id: "months",
    title: "Versions by month",
    caption: spans.length > 0 ? `When versions began and ended, in ${timeZone}.` : "The table has no versions.",
    axis: "Month",
    labels: spans.map(({ label }) => label),
    series: [
      { name: "Began", colour: "blue", values: of(started) },
      { name: "Ended", colour: "orange", values: of(ended) },
    ],
  });
}

export function changesChart({ oneKeyIn, successors, columns }: Changes): Chart {
  const ranked = successors > 0 ? columns : [];
  const caption = [
    oneKeyIn > 1 && `From a sample: one key in ${formatCount(oneKeyIn)}, with all its versions.`,
    successors === 0
      ? `No key${oneKeyIn > 1 ? " of the sample" : ""} has a second version.`
      : `Of ${counted(successors, "version")} with an earlier one, the share that differs from it in each column.`,
    ranked.length > MAX_RANKED && `The first ${MAX_RANKED} of ${counted(ranked.length, "column")} are drawn.`,
  ];
  return {
    id: "changes",
    title: "Which columns change most",
    caption: caption.filter(Boolean).join(" "),
    axis: "Column",
    labels: ranked.map(({ name }) => escapeControls(name)),
    series: [
      {
        name: "Share, %",
        colour: "blue",
        values: ranked.map(({ changes }) => Number(((100 * changes) / successors).toPrecision(3))),
      },
    ],
    details: { name: "Changes", texts: ranked.map(({ changes }) => counted(changes, "change")) },
    ranking: MAX_RANKED,
  };
}

/** 1 kB, 3 kB, 10 kB and so on, to beyond any file. */
const SIZE_STEPS = Array.from({ length: 24 }, (_, index) => (index % 2 === 0 ? 1 : 3) * 10 ** (3 + (index >> 1)));

export function sizesChart(files: readonly DataFile[], targetBytes: number): Chart {
  const stepOf = (bytes: number): number => SIZE_STEPS.findIndex((limit) => bytes <= limit);
  const used = [...new Set(files.map((file) => stepOf(contentBytes(file))))];
  const [low, high] = [Math.min(...used), Math.max(...used, stepOf(targetBytes))];
  const steps = [...SIZE_STEPS.keys()].filter((step) => step >= low && step <= high);
  const of = (isData: boolean): number[] =>
    steps.map((step) =>
      sumOf(files, (file) => Number((file.content === 0) === isData && stepOf(contentBytes(file)) === step)),
    );
  const series: Series[] = [
    { name: "Data files", colour: "blue", values: of(true) },
    { name: "Delete files", colour: "red", values: of(false) },
  ];
  return {
    id: "sizes",
    title: "File sizes",
    caption: `${counted(files.length, "file")}. The target size is ${formatBytes(targetBytes)}.`,
    axis: "Size",
    labels: steps.map((step) => `≤ ${formatBytes(SIZE_STEPS[step] ?? 0).replace(".0", "")}`),
    series: series.filter(hasValues),
    stacked: true,
  };
}
