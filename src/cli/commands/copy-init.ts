import type { Command } from "commander";
import type { CopyInitOptions } from "../../loader/options.ts";
import { describeLoad } from "../describe-load.ts";
import { addFileFlags } from "../file-flags.ts";
import { addLoadFlags, addTableSettings, levelOption, modeOption } from "../flags.ts";
import type { Invocation } from "../invocation.ts";

export function addCopyInit(program: Command, invocation: Invocation): Command {
  const command = program
    .command("copy_init")
    .alias("init")
    .description("create a table from its initial rows")
    .usage("(-l <n> | <table> --from <source>) [options]")
    .argument("[table]", "namespace.name, or a name in default")
    .addOption(levelOption("reset the table levelN from the sample data initN"))
    .option("--from <source>", "a file, folder or glob (local, s3:// or s3a://), or table:NAME")
    .addOption(modeOption("the mode that later joins use by default"))
    .option("--partitioning <spec>", "auto (the default), none, or terms such as month(eff_to_dt),region")
    .option("--replace", "replace the rows of a table that exists; its earlier snapshots stay");
  return addFileFlags(addLoadFlags(addTableSettings(command))).action(
    async (table: string | undefined, flags: CopyInitOptions) => {
      const { copyInit } = await import("../../loader/copy-init.ts");
      await invocation.finish(await copyInit(invocation.options({ ...flags, table })), describeLoad);
    },
  );
}
