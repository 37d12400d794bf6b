// The results of the commands that move or prove rows, in words.

import type { CheckResult, VersionCounts } from "../checks/types.ts";
import { sumOf } from "../collections.ts";
import type { DemoResult } from "../demo.ts";
import { type ExportResult, isClickHouse } from "../export/options.ts";
import type { GenerateResult } from "../generate/generate.ts";
import type { LoadResult } from "../loader/options.ts";
import type { MartComparison, MartResult } from "../marts/options.ts";
import type { PullResult } from "../pull/job.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";
import { counted, escapeControls, escapeLines, formatCount, pad } from "../text.ts";
import { commandLine, formatBytes, formatSeconds, grid, paint } from "./output.ts";

export function describeLoad({ status, table, snapshotId, rows, files }: LoadResult): string {
  const name = escapeControls(table);
  const headline = {
    committed: `${paint("green", "Committed")} snapshot ${snapshotId} of ${name}.`,
    unchanged: `${paint("green", "Unchanged:")} ${name} has nothing to take from this input.`,
    "dry-run": `${paint("yellow", "Dry run:")} ${name} is untouched. The load would do this:`,
  }[status];
  const lines = [headline];
  const { read, ...outcomes } = rows;
  if (read > 0 || status !== "unchanged")
    lines.push(`  rows   ${[`${formatCount(read)} read`, ...tally(outcomes)].join(", ")}`);
  const fileCounts = tally({ added: files.added, removed: files.removed });
  if (files.addedDeletes > 0) fileCounts.push(`${counted(files.addedDeletes, "delete file")} added`);
  if (fileCounts.length > 0) lines.push(`  files  ${fileCounts.join(", ")}`);
  return `${lines.join("\n")}\n`;
}

function tally(counts: Readonly<Record<string, number>>): string[] {
  return Object.entries(counts)
    .filter(([, count]) => count > 0)
    .map(([what, count]) => `${formatCount(count)} ${what}`);
}

export function describePull(result: PullResult): string {
  const { mark } = result;
  if (!mark) return describeLoad(result);
  const [before, after] = [mark.before ?? "none", mark.after ?? "none"];
  const move = before === after ? `stays ${after}` : `from ${before} to ${after}`;
  return `${describeLoad(result)}  mark   ${escapeControls(mark.column)} ${move}\n${describeSlot(result)}`;
}

function describeSlot({ slot }: PullResult): string {
  if (!slot || slot.lagBytes === null || slot.retainedBytes === null) return "";
  return `  slot   ${slot.name} is ${formatBytes(slot.lagBytes)} behind, and keeps ${formatBytes(slot.retainedBytes)} of log\n`;
}

export function describeCheck({ status, table, rows, files, problems }: CheckResult): string {
  const counts = (label: string, { open, closed }: VersionCounts): string[] => [
    label,
    ...[open, closed, open + closed].map(formatCount),
  ];
  const expected = rows.expected ? [counts("expected", rows.expected)] : [];
  const versions = grid(["versions", "open", "closed", "total"], [...expected, counts("actual", rows.actual)]);
  const name = escapeControls(table);
  if (status === "passed") {
    const compared = rows.expected ? " Every column of every row matches the sources." : "";
    const sound = `${name} holds a valid history in ${counted(files.data + files.deletes, "file")}.`;
    return `${versions}\n${paint("green", "Passed:")} ${sound}${compared}\n`;
  }
  const lines = problems.flatMap(({ message, examples }) => [
    `- ${escapeControls(message)}`,
    ...examples.map((example) => `    ${escapeControls(example)}`),
  ]);
  return `${versions}\n${paint("red", "Failed:")} ${name} has ${counted(problems.length, "problem")}.\n${lines.join("\n")}\n`;
}

export function describeGenerate({ rows, sources }: GenerateResult): string {
  const closed = formatCount(rows.closed);
  return escapeLines(
    `Wrote ${counted(rows.initial, "initial row")} to ${sources.init}\n` +
      `Wrote an increment of ${counted(rows.increment, "row")} to ${sources.incr}\n` +
      `It closes ${closed} keys, gives each a successor, and adds ${counted(rows.new, "new key")}.\n`,
  );
}

export function describeDemo(
  { table, generate, copyInit, join, check, changedId }: DemoResult,
  { config }: CommonOptions,
): string {
  const { initial, increment } = generate.rows;
  const steps = [
    step("generate", generate, `wrote ${counted(initial, "row")} and an increment of ${formatCount(increment)}`),
    step("copy_init", copyInit, `loaded ${counted(copyInit.rows.added, "row")} into the Iceberg table ${table}`),
    step("join", join, `closed ${counted(join.rows.replaced, "version")} and added ${formatCount(join.rows.added)}`),
    step("check", check, "worked the table out anew from the sources, and compared"),
  ];
  const suggestions = [
    `show ${table} --id ${changedId}`,
    `show ${table} --as-of 2022-06-30`,
    `sql "SELECT segment, count(*) FROM ${table} GROUP BY ALL"`,
    `snapshots ${table}`,
  ];
  const next = suggestions.map((suggestion) => `  ${commandLine(suggestion, config)}\n`).join("");
  return `\n${steps.join("")}\n${describeCheck(check)}\n${paint("bold", "Try next:")}\n${next}`;
}

function step(name: string, { stages }: { readonly stages: readonly StageReport[] }, account: string): string {
  const seconds = sumOf(stages, (stage) => stage.seconds);
  return `${paint("bold", pad(name, 9))} ${pad(formatSeconds(seconds), 7, "right")}  ${account}\n`;
}

export function describeExport(result: ExportResult): string {
  if (!result.ddl) return `${summaryOf(result)}\n`;
  // As a comment, so that the whole output is a script.
  return `-- ${summaryOf(result)}\n${result.ddl.map((statement) => `${escapeLines(statement)};\n`).join("")}`;
}

function summaryOf({ status, table, location, rows, partitions, files }: ExportResult): string {
  const folder = escapeControls(location);
  if (status === "unchanged") return `${paint("green", "Unchanged:")} ${folder} holds data already.`;
  const what = `${counted(rows.exported, "row")} of ${escapeControls(table)} to ${folder}`;
  const old = (verb: string): string =>
    files.removed > 0 ? `, and ${verb} ${counted(files.removed, "old file")}` : "";
  const isTable = isClickHouse(location);
  const where = `in ${counted(partitions, isTable ? "partition" : "folder")}`;
  if (status === "dry-run") return `${paint("yellow", "Dry run:")} would export ${what}, ${where}${old("remove")}.`;
  if (isTable) return `${paint("green", "Exported")} ${what}, ${where}.`;
  const written = `${counted(files.added, "file")} of ${formatBytes(files.bytes)}`;
  return `${paint("green", "Exported")} ${what}: ${written} ${where}${old("removed")}.`;
}

function describeComparison(name: string, { rows, sums, keys, examples }: MartComparison): string[] {
  const totals = grid(
    ["total", "mart", "other"],
    [
      ["rows", formatCount(rows.mart), formatCount(rows.other)],
      ...sums.map(({ measure, mart, other }) => [escapeControls(measure), mart ?? "NULL", other ?? "NULL"]),
    ],
  );
  if (examples.length === 0) return [totals, `${paint("green", "Passed:")} ${name} equals the other output.`];
  return [
    totals,
    `${paint("red", "Failed:")} ${counted(keys.onlyInMart, "key")} only in ${name}, ` +
      `${formatCount(keys.onlyInOther)} only in the other output, ${formatCount(keys.differing)} differing.`,
    ...examples.map((example) => `    ${escapeControls(example)}`),
  ];
}

export function describeMart({ status, table, periods, skipped, comparison }: MartResult): string {
  const name = escapeControls(table);
  const rows = periods.map(({ period, seconds, rows: { facts, unmatched, written } }) => [
    period,
    ...[facts, unmatched, written].map(formatCount),
    formatSeconds(seconds),
  ]);
  const lines = rows.length > 0 ? [grid(["period", "facts", "unmatched", "rows", "time"], rows)] : [];
  const rest = skipped > 0 ? ` Built already: ${counted(skipped, "period")}.` : "";
  if (periods[0]?.status === "committed") {
    lines.push(`${paint("green", "Committed")} ${counted(periods.length, "period")} of ${name}.${rest}`);
  }
  if (status === "dry-run") lines.push(`${paint("yellow", "Dry run:")} ${name} is untouched.${rest}`);
  if (status === "unchanged") lines.push(`${paint("green", "Unchanged:")} ${name} has every period asked for.`);
  return `${[...lines, ...(comparison ? describeComparison(name, comparison) : [])].join("\n")}\n`;
}
