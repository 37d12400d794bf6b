import type { ExportOptions, ExportResult } from "../../export/options.ts";
import { counted, escapeControls, escapeLines } from "../../text.ts";
import type { Invocation } from "../invocation.ts";
import { formatBytes, paint } from "../output.ts";

export async function runExport(options: ExportOptions, invocation: Invocation): Promise<void> {
  const { exportTable } = await import("../../export/export.ts");
  await invocation.finish(await exportTable(options), describeExport);
}

function describeExport(result: ExportResult): string {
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
  const where = `in ${counted(partitions, "folder")}`;
  if (status === "dry-run") return `${paint("yellow", "Dry run:")} would export ${what}, ${where}${old("remove")}.`;
  const written = `${counted(files.added, "file")} of ${formatBytes(files.bytes)}`;
  return `${paint("green", "Exported")} ${what}: ${written} ${where}${old("removed")}.`;
}
