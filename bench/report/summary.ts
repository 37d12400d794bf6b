import { formatBytes, formatRatio, formatRows, formatSeconds } from "./format.ts";
import type { SuiteResult } from "./results.ts";
import { markdownTable, peakOf, samplesOf, secondsOf } from "./tables.ts";

/** A figure and the bound that it should keep, if any. NaN stands for a figure that was not measured. */
export interface Figure {
  /** The words that follow the value. */
  readonly label: string;
  readonly value: number;
  readonly format: (value: number) => string;
  readonly atMost?: number;
  readonly atLeast?: number;
}

/** One line of a summary. Its contenders' times stand side by side. */
export interface Row {
  readonly label: string;
  readonly contenders: readonly string[];
  readonly figures?: readonly Figure[];
}

export interface Report {
  /** What the page shows. */
  readonly rows: readonly Row[];
  /** Markdown tables that only the terminal gets. */
  readonly details: readonly string[];
}

export function ratioFigure(label: string, value: number, bound: Pick<Figure, "atMost" | "atLeast"> = {}): Figure {
  return { label, value, format: formatRatio, ...bound };
}

export function peakFigure(result: SuiteResult, names: readonly string[], atMost: number | undefined): Figure {
  return { label: "of memory", value: peakOf(result, names), format: formatBytes, atMost };
}

export function summaryTable(parts: readonly { result: SuiteResult; rows: readonly Row[] }[]): string {
  const lines = parts.flatMap(({ result, rows }) => rows.flatMap((row) => summaryLines(result, row)));
  return markdownTable(["", "Rows", "Runs", "Time", "Peak memory", "Figures and targets"], lines, [0, 5]);
}

/** None for a row with nothing to show. */
function summaryLines(result: SuiteResult, { label, contenders, figures = [] }: Row): string[][] {
  const ran = contenders.filter((name) => samplesOf(result, name).length > 0);
  const failures = contenders.flatMap((name) => result.measurements[name]?.failure ?? []);
  const notes = [...failures, ...figures.flatMap(describeFigure)].join("; ");
  if (ran.length === 0 && !notes) return [];
  const rows = formatRows(result.measurements[contenders[0] ?? ""]?.rows ?? result.rows);
  if (ran.length === 0) return [[label, rows, "", "", "", notes]];
  const runs = [...new Set(ran.map((name) => samplesOf(result, name).length))].join(" / ");
  const times = contenders.map((name) => (ran.includes(name) ? formatSeconds(secondsOf(result, name)) : "–"));
  return [[label, rows, runs, times.join(" / "), formatBytes(peakOf(result, ran)), notes]];
}

/** A target that was not measured stays, and says so. */
function describeFigure({ label, value, format, atMost, atLeast }: Figure): string[] {
  const measured = !Number.isNaN(value);
  const bound = atMost ?? atLeast;
  if (bound === undefined) return measured ? [`${format(value)} ${label}`] : [];
  const target = `${atMost === undefined ? "≥" : "≤"} ${format(bound)}`;
  if (!measured) return [`? ${label} (${target}: not measured)`];
  const met = atMost === undefined ? value >= bound : value <= bound;
  return [`${format(value)} ${label} (${target}: ${met ? "met" : "**missed**"})`];
}
