import { type Command, InvalidArgumentError, Option } from "commander";
import { columnTypes } from "../options/file-keys.ts";
import { wholeNumber } from "./flags.ts";

function typeList(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const expected = (what: string): never => {
    throw new InvalidArgumentError(`Give ${what}.`);
  };
  return { ...earlier, ...columnTypes(text, expected) };
}

export function addFileFlags(command: Command): Command {
  return command
    .optionsGroup("CSV, JSON and xlsx (needed only where a file leaves it open):")
    .option("--types <a=type,b=type>", "column types in place of the inferred ones, such as a=decimal(18,2)", typeList)
    .option("--encoding <name>", "the code page of text that is not Unicode, such as cp1251")
    .option("--delimiter <character>", "what separates the fields: one character, or tab")
    .addOption(new Option("--date-order <order>", "how to read 03/04/2024").choices(["dmy", "mdy"]))
    .addOption(new Option("--decimal <mark>", "what stands before a number's fraction").choices(["point", "comma"]))
    .option("--header-row <n>", "the line or row that names the columns", wholeNumber)
    .option("--sheet <name>", "the workbook's sheet");
}
