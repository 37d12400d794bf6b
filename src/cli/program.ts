import { Command } from "commander";
import { addCheck } from "./commands/check.ts";
import { addCopyInit } from "./commands/copy-init.ts";
import { addDemo } from "./commands/demo.ts";
import { addExport } from "./commands/export.ts";
import { addGenerate } from "./commands/generate.ts";
import { addJoin } from "./commands/join.ts";
import { addMaintain } from "./commands/maintain.ts";
import { addMart } from "./commands/mart.ts";
import { addPull } from "./commands/pull.ts";
import { addRollback } from "./commands/rollback.ts";
import { addShow } from "./commands/show.ts";
import { addSnapshots } from "./commands/snapshots.ts";
import { addSql } from "./commands/sql.ts";
import { addTables } from "./commands/tables.ts";
import { addCommonFlags } from "./flags.ts";
import type { Invocation } from "./invocation.ts";
import { noticeRepeatedFlags } from "./repeated-flags.ts";

/** Set by the build. */
declare const PACKAGE_VERSION: string | undefined;

/** Each imports its work only when it runs, which keeps `--help` and small loads quick. */
const COMMANDS = [
  addDemo,
  addGenerate,
  addCopyInit,
  addJoin,
  addPull,
  addCheck,
  addShow,
  addSql,
  addTables,
  addSnapshots,
  addRollback,
  addMaintain,
  addExport,
  addMart,
];

export function buildProgram(invocation: Invocation): Command {
  const program = new Command("scd2")
    .description("Keeps the full history of changing records (SCD2) in Apache Iceberg tables.")
    .version(typeof PACKAGE_VERSION === "string" ? PACKAGE_VERSION : "unbuilt", "-V, --version", "show the version")
    .helpOption("-h, --help", "show this help")
    .helpCommand("help [command]", "show a command's options")
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: () => {} })
    .configureHelp({ subcommandTerm: (command) => [command.name(), ...command.aliases()].join(", ") })
    .addHelpText(
      "after",
      "\nExit codes: 0 done; 1 data refused or check failed; 2 usage or settings;\n" +
        "3 a service failed or the run was stopped, safe to run again; 4 a fault of scd2.",
    );
  for (const addCommand of COMMANDS) noticeRepeatedFlags(addCommonFlags(addCommand(program, invocation)), invocation);
  return program;
}
