import { type Command, InvalidArgumentError, Option } from "commander";

export function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text) && Number(text) > 0) return Number(text);
  throw new InvalidArgumentError("Give a whole number above 0.");
}

export function nameList(text: string, earlier: readonly string[] = []): string[] {
  const names = text.split(",").map((name) => name.trim());
  if (names.includes("")) throw new InvalidArgumentError("Give column names with commas between them.");
  return [...earlier, ...names];
}

function namesOrNone(text: string, earlier?: readonly string[]): string[] {
  return text.trim() === "" ? [] : nameList(text, earlier);
}

export function levelOption(description: string): Option {
  return new Option("-l, --level <n>", description).argParser(wholeNumber);
}

export function modeOption(description: string): Option {
  return new Option("--mode <mode>", description).choices(["copy-on-write", "merge-on-read"]);
}

export function addCommonFlags(command: Command): Command {
  return command
    .optionsGroup("Everywhere:")
    .option("--config <file>", "the settings file (default: ./config.ini)")
    .option("--json", "print the result, or the error, as one JSON object")
    .option("--threads <n>", "threads to work with (default: max_threads, else the cores)", wholeNumber)
    .addOption(new Option("--engine <name>", "what does the work").choices(["duckdb", "spark"]))
    .helpOption("-h, --help", "show this help");
}

export function addTableSettings(command: Command): Command {
  return command
    .optionsGroup("Table settings (stored by copy_init; give them again only for another engine's table):")
    .option("--key <a,b>", "the key columns (default: id)", nameList)
    .option("--valid-from <column>", "when a version starts (default: eff_from_dt)")
    .option("--valid-to <column>", "when a version ends (default: eff_to_dt)")
    .option("--open-end <value>", "the end of a current version, or null (default: the data's own, else open_dt)")
    .addOption(
      new Option("--end-bound <bound>", "whether a version still holds at its end").choices(["inclusive", "exclusive"]),
    )
    .option("--time-zone <zone>", "where instants become dates (default: UTC)");
}

/** How a source's rows are to be understood. */
export function addSourceFlags(command: Command): Command {
  return command
    .option("--delete-when <sql>", "a condition on source rows that delete")
    .option("--drop <a,b>", "source columns that are not stored", nameList);
}

export function addLoadFlags(command: Command): Command {
  command
    .optionsGroup("Load options:")
    .addOption(new Option("--kind <kind>", "what the source's rows are").choices(["versions", "snapshot", "events"]))
    .option("--at <time>", "snapshot: when it was taken (default: now)")
    .option("--time <column>", "events: when each happened")
    .option("--order-by <a,b>", "events: the columns that order those of one time", (text) => nameList(text));
  return addSourceFlags(command)
    .option(
      "--untracked <a,b>",
      "snapshot, events: columns updated in place, with no new version ('' for none)",
      namesOrNone,
    )
    .option("--keep-missing", "snapshot: leave the keys that it lacks open")
    .option("--allow-mass-close", "snapshot: accept one that is empty, or lacks over half of the open keys")
    .option("--allow-reopen", "versions: let an open row replace a stored closed version")
    .option("--fill-missing", "store NULL in the columns that the source lacks")
    .option("--reset-state", "forget the events seen and the last snapshot's time")
    .option("--dry-run", "report what would change, and commit nothing");
}

export function addFormatFlags(command: Command): Command {
  return command
    .addOption(
      new Option("--format <format>", "how to print the rows (default: table)")
        .choices(["table", "csv", "jsonl", "spreadsheet"])
        .conflicts("json"),
    )
    .option("--limit <n>", "print at most this many rows (default: 40 as a table, otherwise all)", wholeNumber);
}
