import type { CopyInitOptions, JoinOptions, LoadResult } from "../../loader/options.ts";
import type { PullOptions, PullResult } from "../../pull/job.ts";
import { counted, escapeControls, formatCount } from "../../text.ts";
import type { Invocation } from "../invocation.ts";
import { paint } from "../output.ts";

export async function runCopyInit(options: CopyInitOptions, invocation: Invocation): Promise<void> {
  const { copyInit } = await import("../../loader/copy-init.ts");
  await invocation.finish(await copyInit(options), describeLoad);
}

export async function runJoin(options: JoinOptions, invocation: Invocation): Promise<void> {
  const { join } = await import("../../loader/join.ts");
  await invocation.finish(await join(options), describeLoad);
}

export async function runPull(options: PullOptions, invocation: Invocation): Promise<void> {
  const { pull } = await import("../../pull/pull.ts");
  await invocation.finish(await pull(options), describePull);
}

function describeLoad({ status, table, snapshotId, rows, files }: LoadResult): string {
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

function describePull(result: PullResult): string {
  const { mark } = result;
  if (!mark) return describeLoad(result);
  const [before, after] = [mark.before ?? "none", mark.after ?? "none"];
  const move = before === after ? `stays ${after}` : `from ${before} to ${after}`;
  return `${describeLoad(result)}  mark   ${escapeControls(mark.column)} ${move}\n`;
}
