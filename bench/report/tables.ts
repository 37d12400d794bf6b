import type { Sample } from "../bench.ts";
import { formatBytes, formatCount, formatSeconds, median } from "./format.ts";
import type { SuiteResult } from "./results.ts";

export const MEMORY_TARGET_BYTES = 2e9;

export function samplesOf(result: SuiteResult | undefined, name: string): readonly Sample[] {
  return result?.measurements[name]?.samples ?? [];
}

/** The median, or NaN. */
export function secondsOf(result: SuiteResult | undefined, name: string): number {
  return median(samplesOf(result, name).map((sample) => sample.seconds));
}

/** The median, or NaN. */
export function factOf(result: SuiteResult, name: string, fact: string): number {
  return median(samplesOf(result, name).map((sample) => sample.facts?.[fact] ?? NaN));
}

/** The highest of all their runs, or NaN if one of them has none. */
export function peakOf(result: SuiteResult, names: readonly string[]): number {
  const peaks = names.map((name) => samplesOf(result, name).map((sample) => sample.peakBytes));
  return peaks.length === 0 || peaks.some((each) => each.length === 0) ? NaN : Math.max(...peaks.flat());
}

export function markdownTable(
  header: readonly string[],
  rows: readonly (readonly string[])[],
  textColumns: readonly number[] = [0],
): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replace(/\s+/g, " ").replaceAll("|", "\\|")).join(" | ")} |`;
  const rule = `|${header.map((_, column) => (textColumns.includes(column) ? "---" : "--:")).join("|")}|`;
  return [line(header), rule, ...rows.map(line)].join("\n");
}

/** A row for each contender. */
export function timesTable(result: SuiteResult, labelOf: (name: string) => string = (name) => name): string {
  const header = ["", "Runs", "Time", "Range", "CPU time", "Peak memory", "Read", "Written", "I/O calls"];
  const rows = Object.entries(result.measurements).map(([name, { samples, failure }]) => {
    if (failure) return [`${labelOf(name)}: ${failure}`, ...header.slice(1).map(() => "–")];
    const middle = (pick: (sample: Sample) => number): number => median(samples.map(pick));
    const times = samples.map((sample) => sample.seconds);
    const range = `${formatSeconds(Math.min(...times)).replace(" s", "")}–${formatSeconds(Math.max(...times))}`;
    return [
      labelOf(name),
      `${samples.length}`,
      `**${formatSeconds(median(times))}**`,
      samples.length > 1 ? range : "–",
      formatSeconds(middle((sample) => sample.cpuSeconds)),
      formatBytes(peakOf(result, [name])),
      formatBytes(middle((sample) => sample.bytesRead)),
      formatBytes(middle((sample) => sample.bytesWritten)),
      formatCount(middle((sample) => sample.ioCalls)),
    ];
  });
  return markdownTable(header, rows);
}
