import { Command } from "commander";
import { COMMAND_NAMES, COMMANDS, type CommandEntry, type CommandName } from "../options/commands.ts";
import type { OptionsOf } from "../options/derived.ts";
import { runCheck } from "./commands/check.ts";
import { runDemo, runGenerate } from "./commands/demo.ts";
import { runExport } from "./commands/export.ts";
import { runCopyInit, runJoin, runPull } from "./commands/load.ts";
import { runMart } from "./commands/mart.ts";
import { runShow, runSql, runTables } from "./commands/query.ts";
import { runMaintain, runRollback, runSnapshots } from "./commands/upkeep.ts";
import { addOptions, noticeRepeatedFlags } from "./flags.ts";
import type { Invocation } from "./invocation.ts";

/** Set by the build. */
declare const PACKAGE_VERSION: string | undefined;

/** Each imports its work only when it runs, which keeps `--help` and small loads quick. */
const ACTIONS: { [C in CommandName]: (options: OptionsOf<C>, invocation: Invocation) => Promise<void> } = {
  demo: runDemo,
  generate: runGenerate,
  copy_init: runCopyInit,
  join: runJoin,
  pull: runPull,
  check: runCheck,
  show: runShow,
  sql: runSql,
  tables: runTables,
  snapshots: runSnapshots,
  rollback: runRollback,
  maintain: runMaintain,
  export: runExport,
  mart: runMart,
};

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
  for (const name of COMMAND_NAMES) addCommand(program, name, invocation);
  return program;
}

function addCommand<C extends CommandName>(program: Command, name: C, invocation: Invocation): void {
  const { help, alias, usage }: CommandEntry = COMMANDS[name];
  const command = program.command(name).description(help);
  if (alias) command.alias(alias);
  if (usage) command.usage(usage);
  addOptions(command, name);
  noticeRepeatedFlags(command, invocation);
  command.action(() => {
    const given = command.registeredArguments.map((argument, index) => [argument.name(), command.args[index]]);
    return ACTIONS[name](invocation.options({ ...command.opts(), ...Object.fromEntries(given) }), invocation);
  });
}
