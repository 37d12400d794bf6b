import type { Command } from "commander";
import type { PullOptions, PullResult } from "../../pull/options.ts";
import { escapeControls } from "../../text.ts";
import { describeLoad } from "../describe-load.ts";
import type { Invocation } from "../invocation.ts";

function describePull(result: PullResult): string {
  const { mark } = result;
  if (!mark) return describeLoad(result);
  const [before, after] = [mark.before ?? "none", mark.after ?? "none"];
  const move = before === after ? `stays ${after}` : `from ${before} to ${after}`;
  return `${describeLoad(result)}  mark   ${escapeControls(mark.column)} ${move}\n`;
}

export function addPull(program: Command, invocation: Invocation): Command {
  return program
    .command("pull")
    .description("load a table straight from Postgres or ClickHouse")
    .argument("<name>", "a [pull.NAME] section of the settings")
    .option("--reset-mark", "read from the start, and save a new high-water mark")
    .option("--accept-row-security", "load although row-level security in the source is new or has changed")
    .option("--at <time>", "snapshot: when it was taken (default: when the read begins)")
    .option("--allow-mass-close", "snapshot: accept one that is empty, or lacks over half of the open keys")
    .option("--allow-reopen", "versions: let an open row replace a stored closed version")
    .option("--reset-state", "forget the events seen and the last snapshot's time")
    .option("--dry-run", "report what would change, and commit nothing")
    .action(async (name: string, flags: PullOptions) => {
      const { pull } = await import("../../pull/pull.ts");
      await invocation.finish(await pull(invocation.options({ ...flags, name })), describePull);
    });
}
