import { type Command, InvalidArgumentError, Option } from "commander";
import { COMMANDS, type CommandEntry, type CommandName, HEADINGS } from "../options/commands.ts";
import { entriesOf } from "../options/derived.ts";
import type { Invocation } from "./invocation.ts";

type Entry = ReturnType<typeof entriesOf>[number];

/** Gives a command its arguments and flags, from the option table. */
export function addOptions(command: Command, name: CommandName): void {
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
  return name === "format" ? option.conflicts("json") : option;
}

function expected(what: string): never {
  throw new InvalidArgumentError(`Give ${what}.`);
}

/** The last value of a flag wins, as scripts that override their defaults expect. `--from a --from b` hopes for both. */
export function noticeRepeatedFlags(command: Command, invocation: Invocation): void {
  for (const option of command.options) {
    const values = new Set<unknown>();
    command.on(`option:${option.name()}`, (value) => values.add(value));
    command.hook("preAction", () => {
      const addsUp = typeof command.getOptionValue(option.attributeName()) === "object";
      if (values.size < 2 || addsUp) return;
      const message = `${option.long} is given more than once, and only its last value counts.`;
      invocation.progress.report({ type: "notice", message });
    });
  }
}
