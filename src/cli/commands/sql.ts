import type { Command } from "commander";
import type { SqlOptions } from "../../query/sql.ts";
import { addFormatFlags } from "../flags.ts";
import type { Invocation } from "../invocation.ts";
import { printingRows } from "../row-output.ts";

export function addSql(program: Command, invocation: Invocation): Command {
  const command = program
    .command("sql")
    .description("run one read-only query over the catalog's tables")
    .usage('"SELECT ..." [options]')
    .argument("<query>", "a SELECT in DuckDB's SQL");
  return addFormatFlags(command).action(async (query: string, flags: SqlOptions) => {
    const { sql } = await import("../../query/sql.ts");
    await printingRows(invocation, { ...flags, query }, sql);
  });
}
