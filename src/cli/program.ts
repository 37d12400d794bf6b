import { Command, InvalidArgumentError, Option } from "commander";
import { COMMAND_NAMES, COMMANDS, type CommandEntry, type CommandName, HEADINGS } from "../options/commands.ts";
import { entriesOf, type OptionsOf } from "../options/derived.ts";
import type { PrintOptions } from "../query/options.ts";
import {
  describeCheck,
  describeDemo,
  describeExport,
  describeGenerate,
  describeLoad,
  describeMart,
  describePull,
} from "./describe.ts";
import { describeAlter } from "./describe-alter.ts";
import { describeDrop, describeErase } from "./describe-erase.ts";
import { describeTable } from "./describe-table.ts";
import { describeMaintain, describeRollback, describeSnapshots, describeTables } from "./describe-upkeep.ts";
import type { Invocation } from "./invocation.ts";
import { hasColour } from "./output.ts";

/** Set by the build. */
declare const PACKAGE_VERSION: string | undefined;

type Action<O> = (options: O, invocation: Invocation) => Promise<void>;
type Loader<O, R> = () => Promise<(options: O) => Promise<R>>;
type Result = { readonly status: string };

/** Each imports its work only when it runs, which keeps `--help` and small loads quick. */
const ACTIONS: { [C in CommandName]: Action<OptionsOf<C>> } = {
  demo: reporting(async () => (await import("../demo.ts")).demo, describeDemo),
  generate: reporting(async () => (await import("../generate/generate.ts")).generate, describeGenerate),
  copy_init: reporting(async () => (await import("../loader/copy-init.ts")).copyInit, describeLoad),
  join: reporting(async () => (await import("../loader/join.ts")).join, describeLoad),
  pull: reporting(async () => (await import("../pull/pull.ts")).pull, describePull),
  check: reporting(async () => (await import("../checks/check.ts")).check, describeCheck),
  show: printing<OptionsOf<"show">>(async () => (await import("../query/show.ts")).show),
  sql: printing<OptionsOf<"sql">>(async () => (await import("../query/sql.ts")).sql),
  tables: reporting(async () => (await import("../query/tables.ts")).tables, describeTables, { quiet: true }),
  describe: reporting(async () => (await import("../upkeep/describe/describe.ts")).describe, describeTable, {
    quiet: true,
  }),
  snapshots: reporting(async () => (await import("../upkeep/snapshots.ts")).snapshots, describeSnapshots),
  rollback: reporting(async () => (await import("../upkeep/rollback.ts")).rollback, describeRollback),
  maintain: reporting(async () => (await import("../upkeep/maintain.ts")).maintain, describeMaintain),
  alter: reporting(async () => (await import("../upkeep/alter/alter.ts")).alter, describeAlter),
  erase: reporting(async () => (await import("../upkeep/erase/erase.ts")).erase, describeErase),
  drop: reporting(async () => (await import("../upkeep/drop/drop.ts")).drop, describeDrop),
  export: reporting(async () => (await import("../export/export.ts")).exportTable, describeExport),
  mart: reporting(async () => (await import("../marts/mart.ts")).mart, describeMart),
};

/** A command that ends with a result. A `quiet` one does not list its stages. */
function reporting<O, R extends Result>(
  load: Loader<O, R>,
  describe: (result: R, options: O) => string,
  { quiet = false } = {},
): Action<O> {
  return async (options, invocation) => {
    const command = await load();
    if (quiet) invocation.progress.leaveNoLines();
    await invocation.finish(await command(options), (result) => describe(result, options));
  };
}

/** A command that prints rows, with standard output as their destination. */
function printing<O extends Omit<PrintOptions, "write">>(load: Loader<O & PrintOptions, Result>): Action<O> {
  return async (options, invocation) => {
    const command = await load();
    const { stdout } = process;
    invocation.progress.leaveNoLines();
    const result = await command({
      ...options,
      format: invocation.json ? "jsonl" : options.format,
      terminal: stdout.isTTY ? { width: stdout.columns || 80, color: hasColour(stdout) } : undefined,
      write: (text: string) => invocation.printRows(text),
    });
    await invocation.endRows();
    await invocation.finish(result, () => "");
  };
}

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

type Entry = ReturnType<typeof entriesOf>[number];

/** Gives a command its arguments and flags, from the option table. */
function addOptions(command: Command, name: CommandName): void {
  const { headings = [] }: CommandEntry = COMMANDS[name];
  const entries = entriesOf(name);
  const apart = [...headings, "common" as const];
  for (const entry of entries.filter(({ group }) => !apart.some((each) => each === group))) {
    if (entry.positional) command.argument(entry.required ? `<${entry.name}>` : `[${entry.name}]`, entry.help);
    else command.addOption(flagOf(entry));
  }
  for (const group of apart) {
    command.optionsGroup(HEADINGS[group]);
    for (const entry of entries.filter((each) => each.group === group)) {
      command.addOption(flagOf(entry));
      if (entry.name === "config") command.option("--json", "print the result, or the error, as one JSON object");
    }
  }
  command.helpOption("-h, --help", "show this help");
}

function flagOf({ name, flag, short, placeholder, type, kinds, help, default: byDefault, required }: Entry): Option {
  const option = new Option(
    [short && `${short},`, flag, placeholder].filter(Boolean).join(" "),
    [kinds && `${kinds.join(", ")}:`, help, byDefault && `(default: ${byDefault})`].filter(Boolean).join(" "),
  ).makeOptionMandatory(required);
  if (type.choices) option.choices(type.choices);
  if (type.parseFlag) option.argParser((text, earlier) => type.parseFlag?.(text, expected, earlier));
  return name === "format" && type.choices?.includes("jsonl") ? option.conflicts("json") : option;
}

function expected(what: string): never {
  throw new InvalidArgumentError(`Give ${what}.`);
}

/** The last value of a flag wins, as scripts that override their defaults expect. `--from a --from b` hopes for both. */
function noticeRepeatedFlags(command: Command, invocation: Invocation): void {
  for (const option of command.options) {
    const values = new Set<unknown>();
    command.on(`option:${option.name()}`, (value) => values.add(value));
    command.hook("preAction", () => {
      const addsUp = option.long !== "--order-by" && typeof command.getOptionValue(option.attributeName()) === "object";
      if (values.size < 2 || addsUp) return;
      const message = `${option.long} is given more than once, and only its last value counts.`;
      invocation.progress.report({ type: "notice", message });
    });
  }
}
