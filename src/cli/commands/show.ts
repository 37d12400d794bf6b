import type { Command } from "commander";
import type { ShowOptions } from "../../query/show.ts";
import { addFormatFlags, addTableSettings } from "../flags.ts";
import type { Invocation } from "../invocation.ts";
import { printingRows } from "../row-output.ts";

export function addShow(program: Command, invocation: Invocation): Command {
  const command = program
    .command("show")
    .description("print a table's versions, sorted by key and start")
    .usage("<table> [options]")
    .argument("<table>", "namespace.name, or a name in default")
    .option("--current", "only the open versions")
    .option("--as-of <time>", "only the versions valid at this ISO date or time")
    .option("--id <value...>", "only this key: one value for each key column")
    .option("--snapshot <id>", "the table as an earlier snapshot left it");
  return addTableSettings(addFormatFlags(command)).action(async (table: string, flags: ShowOptions) => {
    const { show } = await import("../../query/show.ts");
    await printingRows(invocation, { ...flags, table }, show);
  });
}
