import type { Command } from "commander";
import { escapeControls, shellWord } from "../../text.ts";
import type { RollbackOptions, RollbackResult } from "../../upkeep/rollback.ts";
import type { Invocation } from "../invocation.ts";
import { commandLine, paint } from "../output.ts";

export function addRollback(program: Command, invocation: Invocation): Command {
  return program
    .command("rollback")
    .description("make another snapshot the current one")
    .usage("<table> --to <id> [options]")
    .argument("<table>", "namespace.name, or a name in default")
    .requiredOption("--to <id>", "a snapshot's id, as scd2 snapshots lists it")
    .option("--dry-run", "report what would change, and commit nothing")
    .action(async (table: string, flags: RollbackOptions) => {
      const { rollback } = await import("../../upkeep/rollback.ts");
      const result = await rollback(invocation.options({ ...flags, table }));
      await invocation.finish(result, () => describeRollback(result, flags));
    });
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
