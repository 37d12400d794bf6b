// The results of the commands that list and tend tables, in words.

import type { TablesResult } from "../query/tables.ts";
import { counted, escapeControls, formatCount, shellWord } from "../text.ts";
import type { MaintainResult } from "../upkeep/maintain.ts";
import type { RollbackOptions, RollbackResult } from "../upkeep/rollback.ts";
import type { SnapshotsResult } from "../upkeep/snapshots.ts";
import { commandLine, formatBytes, formatTime, grid, isTerminal, paint } from "./output.ts";

export function describeTables({ tables }: TablesResult): string {
  if (tables.length === 0) return "The catalog has no tables. Create one with scd2 copy_init, or run scd2 demo.\n";
  return grid(
    ["table", "rows", "files", "size", "last commit (UTC)", "kind"],
    tables.map(({ table, kind, eventsOf, rows, files, bytes, committedAt }) => [
      table,
      rows === null ? "" : formatCount(rows),
      files === null ? "" : formatCount(files),
      bytes === null ? "" : formatBytes(bytes),
      committedAt === null ? "" : formatTime(committedAt),
      eventsOf === null ? (kind ?? "") : `events of ${eventsOf}`,
    ]),
    (index) => index >= 1 && index <= 3,
  );
}

const COUNTS = ["added", "replaced", "deleted", "total"] as const;

export function describeSnapshots({ table, snapshots }: SnapshotsResult): string {
  if (snapshots.length === 0) return `${escapeControls(table)} has no snapshots.\n`;
  const labels = ["  snapshot", "time (UTC)", "operation", "command"];
  const listing = grid(
    [...labels, ...COUNTS],
    snapshots.map(({ current, snapshotId, committedAt, operation, command, rows }) => [
      `${current ? "*" : " "} ${snapshotId}`,
      formatTime(committedAt),
      operation ?? "",
      command ?? "",
      ...COUNTS.map((name) => (rows[name] === null ? "" : formatCount(rows[name]))),
    ]),
    (index) => index >= labels.length,
  );
  // A location is long: on a terminal it goes under its row, and elsewhere at the row's end.
  const separator = isTerminal(process.stdout) ? "\n    " : "  ";
  const [header, rule, ...rows] = listing.split("\n");
  const lines = snapshots.map(({ source }, index) =>
    source === null ? rows[index] : `${rows[index]}${separator}${paint("dim", `from ${escapeControls(source)}`)}`,
  );
  return [header, rule, ...lines, paint("dim", "* current"), ""].join("\n");
}

export function describeRollback(
  { status, table, fromSnapshotId, toSnapshotId, restoresDefinition, restoresColumns }: RollbackResult,
  { config }: RollbackOptions,
): string {
  const name = escapeControls(table);
  const along = restoresDefinition ? "columns and table settings" : restoresColumns && "columns";
  const target = `snapshot ${toSnapshotId}${along ? `, with its ${along}` : ""}`;
  if (status === "unchanged") return `${paint("green", "Unchanged:")} ${name} is at ${target} already.\n`;
  if (status === "dry-run") return `${paint("yellow", "Dry run:")} ${name} would go to ${target}.\n`;
  const back = commandLine(`rollback ${shellWord(table)} --to ${fromSnapshotId}`, config);
  const undo = fromSnapshotId === null ? "" : `To undo this: ${back}\n`;
  return `${paint("green", "Rolled back")} ${name} to ${target}.\n${undo}`;
}

type Work = Pick<MaintainResult, "files" | "expired" | "orphans"> &
  Partial<Pick<MaintainResult, "manifests" | "moved">>;

function linesOf({ moved, files, manifests = { merged: 0 }, expired, orphans }: Work, dryRun: boolean): string[] {
  const compacted = `${counted(files.removed, "data file")} and ${counted(files.removedDeletes, "delete file")}`;
  const into = dryRun ? "" : ` into ${formatCount(files.added)}`;
  const steps: [done: number, line: string][] = [
    [moved?.files ?? 0, `move     ${counted(moved?.files ?? 0, "data file")} into the new layout`],
    [files.removed + files.removedDeletes, `compact  ${compacted}${into}`],
    [manifests.merged, `merge    ${counted(manifests.merged, "manifest")}`],
    [
      expired.snapshots,
      `expire   ${counted(expired.snapshots, "snapshot")}, and delete ${counted(expired.files, "file")}`,
    ],
    [expired.refs, `expire   ${counted(expired.refs, "named reference")}`],
    [orphans.files, `remove   ${counted(orphans.files, "orphan")} of ${formatBytes(orphans.bytes)}`],
  ];
  return steps.filter(([done]) => done > 0).map(([, line]) => `  ${line}\n`);
}

export function describeMaintain(result: MaintainResult): string {
  const { status, table, events } = result;
  const name = escapeControls(table);
  const lines = linesOf(result, status === "dry-run");
  const ofEvents = events ? linesOf(events, status === "dry-run") : [];
  if (events && ofEvents.length > 0) lines.push(`Its events, in ${escapeControls(events.table)}:\n`, ...ofEvents);
  if (lines.length === 0 && status !== "committed") return `${paint("green", "Unchanged:")} ${name} needs no upkeep.\n`;
  const headline =
    status === "dry-run"
      ? `${paint("yellow", "Dry run:")} ${name} is untouched. Upkeep would do this:`
      : `${paint("green", "Maintained")} ${name}.`;
  return `${headline}\n${lines.join("")}`;
}
