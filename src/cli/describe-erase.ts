// The results of `erase` and `drop`, in words.

import { counted, escapeControls, formatCount } from "../text.ts";
import type { DropOptions, DropResult } from "../upkeep/drop/drop.ts";
import type { EraseResult } from "../upkeep/erase/erase.ts";
import { paint } from "./output.ts";

const indented = (lines: readonly string[]): string => lines.map((line) => `  ${escapeControls(line)}\n`).join("");

export function describeErase({ status, table, keys, rows, files, expired, unreached }: EraseResult): string {
  const name = escapeControls(table);
  const beyond = `Out of erase's reach:\n${indented(unreached)}`;
  const none = `${name} has nothing of the ${counted(keys.given, "key")} given.\n`;
  if (status === "unchanged") return `${paint("green", "Unchanged:")} ${none}${beyond}`;
  const isDry = status === "dry-run";
  if (isDry && expired.snapshots === 0 && keys.found === 0) return `${paint("yellow", "Dry run:")} ${none}`;
  const steps = [
    `find     ${formatCount(keys.found)} of ${counted(keys.given, "key")}`,
    `erase    ${counted(rows.deleted, "version")}${rows.events > 0 ? ` and ${counted(rows.events, "event")}` : ""}`,
    `rewrite  ${counted(files.rewritten, "data file")}`,
    `expire   ${counted(expired.snapshots, "snapshot")}${isDry ? "" : `, and delete ${counted(files.deleted, "file")}`}`,
  ];
  const headline = isDry
    ? `${paint("yellow", "Dry run:")} ${name} is untouched. Erasing would do this:`
    : `${paint("green", "Erased")} from ${name}.`;
  return `${headline}\n${indented(steps)}${beyond}`;
}

export function describeDrop(
  { status, table, metadataLocation, events, files }: DropResult,
  { purge }: DropOptions,
): string {
  const isDry = status === "dry-run";
  const names = escapeControls([table, ...events.map((each) => each.table)].join(" and "));
  const shared = files.shared > 0 ? `, but not ${formatCount(files.shared)} that other tables refer to` : "";
  const deleted = `${counted(files.deleted, "file")}${shared}`;
  const headline = isDry
    ? `${paint("yellow", "Dry run:")} this would drop ${names}, and delete ${purge ? deleted : "no file"}.`
    : `${paint("green", "Dropped")} ${names}, and deleted ${purge ? deleted : "no file"}.`;
  const locations = [metadataLocation, ...events.map((each) => each.metadataLocation)];
  return `${headline}\nLast metadata:\n${indented(locations)}`;
}
