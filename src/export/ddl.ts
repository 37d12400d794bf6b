import type { TableName } from "../catalog/catalog.ts";
import { Scd2Error } from "../errors.ts";
import { escapeControls } from "../text.ts";
import { type Column, hiveName } from "./columns.ts";
import type { Layout } from "./layout.ts";
import type { ExportFormat } from "./options.ts";

/** The statements that declare an export to Hive or Spark. */
export function hiveStatements(
  layout: Layout,
  format: ExportFormat,
  location: string,
  own: TableName,
  given: string | undefined,
): string[] {
  const table = nameParts(own, given).map(hiveName).join(".");
  refuseUnprintable(layout);
  const list = (columns: readonly Column[]): string =>
    `(\n${columns.map(({ name, hiveType }) => `  ${hiveName(name)} ${hiveType}`).join(",\n")}\n)`;
  const partitioned = layout.folders.length > 0;
  const create = [
    `CREATE EXTERNAL TABLE ${table} ${list(layout.stored)}`,
    ...(partitioned ? [`PARTITIONED BY ${list(layout.folders)}`] : []),
    `STORED AS ${format.toUpperCase()}`,
    `LOCATION '${escapeControls(location.replace(/^s3:/, "s3a:").replace(/[\\']/g, "\\$&"))}'`,
  ].join("\n");
  // Spark refuses to repair a table that has no partitions.
  return partitioned ? [create, `MSCK REPAIR TABLE ${table}`] : [create];
}

/** A string literal has escapes, and a quoted name has none: there, `\t` would be two characters of another name. */
function refuseUnprintable({ stored, folders }: Layout): void {
  const isUnprintable = (text: string): boolean => escapeControls(text) !== text;
  const column = [...stored, ...folders].find(({ name, hiveType }) => isUnprintable(name + hiveType));
  if (!column) return;
  const [where, remedy] = isUnprintable(column.hiveType)
    ? ["a field's name", "Leave it out of --select"]
    : ["its name", "Rename it with AS in --select, where a shell such as bash spells the name as $'\"a\\tb\"'"];
  throw new Scd2Error(
    "usage",
    `The column "${escapeControls(column.name)}" has a control character in ${where}, which Hive cannot declare. ` +
      `${remedy}, or export without --ddl and --hive-table.`,
  );
}

function nameParts(own: TableName, given: string | undefined): string[] {
  if (given === undefined) return [own.namespace, own.name].map((part) => part.replace(/\W/g, "_"));
  if (/^\w+(\.\w+)?$/.test(given)) return given.split(".");
  throw new Scd2Error(
    "usage",
    `--hive-table is ${JSON.stringify(given)}. Give NAME or DATABASE.NAME, in Latin letters, digits and _.`,
  );
}
