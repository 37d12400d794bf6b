import { counted, escapeControls, formatCount, shellWord } from "../text.ts";
import type { AlterOptions, AlterResult } from "../upkeep/alter/alter.ts";
import { commandLine, paint } from "./output.ts";

export function describeAlter(result: AlterResult, { config }: AlterOptions): string {
  const { status, table, changes, rows, files, undoSnapshotId } = result;
  const name = escapeControls(table);
  if (status === "unchanged") return `${paint("green", "Unchanged:")} ${name} is like that already.\n`;
  const lines = changes.map(({ kind, name: subject, from, to }) => {
    const values = kind === "drop-column" ? [] : [`${from ?? "unset"} -> ${to ?? "unset"}`];
    return `  ${kind.padEnd(12)} ${escapeControls([...(subject === null ? [] : [subject]), ...values].join(": "))}\n`;
  });
  if (files.removed > 0) {
    lines.push(`  ${"rewrite".padEnd(12)} ${counted(files.removed, "file")}, ${formatCount(rows.rewritten)} rows\n`);
  }
  if (status === "dry-run") {
    return `${paint("yellow", "Dry run:")} ${name} is untouched. This would change:\n${lines.join("")}`;
  }
  const back = commandLine(`rollback ${shellWord(table)} --to ${undoSnapshotId}`, config);
  const undo = undoSnapshotId === null ? "" : `To undo this: ${back}\n`;
  return `${paint("green", "Altered")} ${name}.\n${lines.join("")}${undo}`;
}
