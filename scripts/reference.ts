// Writes docs/reference.md from the option table and the keys of the settings.
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { COMMAND_NAMES, COMMANDS, type CommandEntry, type CommandName } from "../src/options/commands.ts";
import { CATALOG_KEYS, GLOBAL_KEYS } from "../src/options/config.ts";
import { ENTRIES, entriesOf, FILE_KEYS, type NamedEntry } from "../src/options/derived.ts";
import { MART_KEYS } from "../src/options/mart.ts";
import { PULL_KEYS } from "../src/options/pull.ts";
import { S3_KEYS } from "../src/options/s3.ts";
import { SPARK_KEYS } from "../src/options/spark.ts";
import { type Keys, snakeCase } from "../src/options/values.ts";

export const PAGE: URL = new URL("../docs/reference.md", import.meta.url);

/** Each has one table, however many commands take its options. */
const GROUPS = {
  common: ["Common options", "Every command takes these, and `--json`: the result, or the error, as one JSON object."],
  table: ["Table settings", "`copy_init` stores these. Give them again only for another engine's table."],
  load: ["Load options", "For `copy_init` and `join`."],
  file: ["File options", "For CSV, JSON and xlsx. Each is needed only where a file leaves it open."],
} as const;

const source = readFileSync(new URL("../src/options/table.ts", import.meta.url), "utf8");
const DOC_COMMENTS = new Map(
  [...source.matchAll(/\/\*\*(.*?)\*\/\s*(\w+):/gs)].map(([, text = "", name]) => [
    name,
    text.replace(/\s*\n\s*\*?\s*/g, " ").trim(),
  ]),
);

const code = (text: string): string => `\`${text}\``;
const link = (title: string): string => `[${title.toLowerCase()}](#${title.toLowerCase().replaceAll(" ", "-")})`;

/** A help text as a sentence. Names such as `namespace.name` keep their case. */
function sentence(text: string): string {
  const capital = text.replace(/^[a-z]+(?=[ ,])/, (word) => word.charAt(0).toUpperCase() + word.slice(1));
  return capital.replace(/\.?$/, ".");
}

function table(header: readonly string[], rows: readonly string[][]): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [line(header), `|${"---|".repeat(header.length)}`, ...rows.map(line)].join("\n");
}

function optionRow(entry: NamedEntry & { placeholder?: string; required?: boolean }): string[] {
  const { name, flag, short, type, key, kinds, formats, stored, help, placeholder = type.placeholder } = entry;
  const value = type.choices?.join("|") ?? placeholder;
  const written = entry.positional ? `<${name}>` : [short && `${short},`, flag, value].filter(Boolean).join(" ");
  const doc = DOC_COMMENTS.get(name);
  const facts = [
    // Where each command has words of its own, the comment holds what they share.
    doc && entry.short ? `${sentence(help)} ${doc}` : (doc ?? sentence(help)),
    kinds && `For ${kinds.map((kind) => code(`--kind ${kind}`)).join(" or ")}.`,
    formats && `For ${formats}.`,
    stored && `Stored ${stored.includes(" ") ? `in ${stored}` : `as ${code(stored)}`}.`,
    entry.fingerprint && "†",
  ];
  const byDefault = entry.required ? "required" : (entry.default ?? "");
  return [code(written), key ? code(key) : "", byDefault, facts.filter(Boolean).join(" ")];
}

function optionTable(entries: readonly NamedEntry[]): string {
  const rows = [["Option", "Key", "Default", "Meaning"], ...entries.map(optionRow)];
  const [header = [], ...body] = rows.map((row) =>
    row.filter((_, column) => rows.slice(1).some((each) => each[column])),
  );
  return table(header, body);
}

function commandSection(name: CommandName): string[] {
  const { help, alias, usage, headings = [] }: CommandEntry = COMMANDS[name];
  const apart = [...headings, "common" as const];
  const own = entriesOf(name).filter(({ group }) => !apart.some((each) => each === group));
  const positional = own.filter((entry) => entry.positional).map((entry) => `<${entry.name}> `);
  const groups = apart.map((group) => link(GROUPS[group][0])).join(", ");
  return [
    `### scd2 ${name}`,
    `${code(`scd2 ${name} ${usage ?? `${positional.join("")}[options]`}`)}`,
    `${sentence(help)}${alias ? ` Also named ${code(alias)}.` : ""} It takes the ${groups}${own.length > 0 ? ", and:" : "."}`,
    ...(own.length > 0 ? [optionTable(own)] : []),
  ];
}

function keyTable(keys: Keys): string {
  const rows = Object.entries(keys)
    .filter(([name]) => !(name in FILE_KEYS))
    .map(([name, { key = snakeCase(name), help, default: byDefault }]) => [code(key), byDefault, `${help}.`]);
  return table(["Key", "Default", "Meaning"], rows);
}

export function referencePage(): string {
  const blocks = [
    "# Reference",
    "<!-- Written by `npm run reference` from src/options. Edit the entries there. -->",
    "Every option and setting. `--valid-from` is `validFrom` in the library, and an option with a key can also be " +
      "set under [`[table.NAME]`](#tablename). An option marked † is part of an input's fingerprint: with another " +
      "value, the same files count as a new input.",
    "## Commands",
    ...COMMAND_NAMES.flatMap(commandSection),
    "## Shared options",
    ...Object.entries(GROUPS).flatMap(([group, [title, lead]]) => [
      `### ${title}`,
      lead,
      optionTable(ENTRIES.filter((entry) => entry.group === group)),
    ]),
    "## Settings",
    "A flag wins over a variable `SCD2_<SECTION>_<KEY>`, and that over the settings file.",
    ...["### `[global]`", keyTable(GLOBAL_KEYS)],
    ...["### `[catalog]`", keyTable(CATALOG_KEYS)],
    ...["### `[s3]`", "`[s3.BUCKET]` has the same keys, for one bucket.", keyTable(S3_KEYS)],
    ...["### `[spark]`", keyTable(SPARK_KEYS)],
    "### `[table.NAME]`",
    `Defaults for one table's loads: ${ENTRIES.flatMap(({ key }) => (key ? code(key) : [])).join(", ")}.`,
    "### `[pull.NAME]`",
    `The keys of \`[table.NAME]\` without the ${link("File options")}, and:`,
    keyTable(PULL_KEYS),
    ...["### `[mart.NAME]`", `The keys of the ${link("File options")}, and:`, keyTable(MART_KEYS)],
  ];
  return `${blocks.join("\n\n")}\n`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(PAGE, referencePage());
