import { drawGrid } from "../../query/grid.ts";
import { counted, escapeControls, formatCount, shellWord } from "../../text.ts";
import type { MaintainOptions, MaintainResult } from "../../upkeep/maintain.ts";
import type { RollbackOptions, RollbackResult } from "../../upkeep/rollback.ts";
import type { SnapshotsOptions, SnapshotsResult } from "../../upkeep/snapshots.ts";
import type { Invocation } from "../invocation.ts";
import { commandLine, formatBytes, formatTime, isTerminal, paint } from "../output.ts";

export async function runSnapshots(options: SnapshotsOptions, invocation: Invocation): Promise<void> {
  const { snapshots } = await import("../../upkeep/snapshots.ts");
  await invocation.finish(await snapshots(options), describeSnapshots);
}

export async function runRollback(options: RollbackOptions, invocation: Invocation): Promise<void> {
  const { rollback } = await import("../../upkeep/rollback.ts");
  await invocation.finish(await rollback(options), (result) => describeRollback(result, options));
}

export async function runMaintain(options: MaintainOptions, invocation: Invocation): Promise<void> {
  const { maintain } = await import("../../upkeep/maintain.ts");
  await invocation.finish(await maintain(options), describeMaintain);
}

const COUNTS = ["added", "replaced", "deleted", "total"] as const;

function describeSnapshots({ table, snapshots }: SnapshotsResult): string {
  if (snapshots.length === 0) return `${escapeControls(table)} has no snapshots.\n`;
  const grid = drawGrid(
    [
      ...["  snapshot", "time (UTC)", "operation", "command"].map((name) => ({ name })),
      ...COUNTS.map((name) => ({ name, align: "right" as const })),
    ],
    snapshots.map(({ current, snapshotId, committedAt, operation, command, rows }) => [
      `${current ? "*" : " "} ${snapshotId}`,
      formatTime(committedAt),
      operation ?? "",
      command ?? "",
      ...COUNTS.map((name) => (rows[name] === null ? "" : formatCount(rows[name]))),
    ]),
    { paint },
  );
  // A location is long: on a terminal it goes under its row, and elsewhere at the row's end.
  const separator = isTerminal(process.stdout) ? "\n    " : "  ";
  const [header, rule, ...rows] = grid.split("\n");
  const lines = snapshots.map(({ source }, index) =>
    source === null ? rows[index] : `${rows[index]}${separator}${paint("dim", `from ${escapeControls(source)}`)}`,
  );
  return [header, rule, ...lines, paint("dim", "* current"), ""].join("\n");
}

function describeRollback(
  { status, table, fromSnapshotId, toSnapshotId, restoresDefinition, restoresColumns }: RollbackResult,
  { config }: RollbackOptions,
): string {
  const name = escapeControls(table);
  const along = restoresDefinition
    ? ", with its columns and table settings"
    : restoresColumns
      ? ", with its columns"
      : "";
  const target = `snapshot ${toSnapshotId}${along}`;
  if (status === "unchanged") return `${paint("green", "Unchanged:")} ${name} is at ${target} already.\n`;
  if (status === "dry-run") return `${paint("yellow", "Dry run:")} ${name} would go to ${target}.\n`;
  const back = commandLine(`rollback ${shellWord(table)} --to ${fromSnapshotId}`, config);
  const undo = fromSnapshotId === null ? "" : `To undo this: ${back}\n`;
  return `${paint("green", "Rolled back")} ${name} to ${target}.\n${undo}`;
}

type Work = Pick<MaintainResult, "files" | "expired" | "orphans"> & Partial<Pick<MaintainResult, "manifests">>;

function linesOf({ files, manifests = { merged: 0 }, expired, orphans }: Work, dryRun: boolean): string[] {
  const compacted = `${counted(files.removed, "data file")} and ${counted(files.removedDeletes, "delete file")}`;
  const into = dryRun ? "" : ` into ${formatCount(files.added)}`;
  const steps: [done: number, line: string][] = [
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

function describeMaintain(result: MaintainResult): string {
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
