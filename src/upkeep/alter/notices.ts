// What the user has to do about an alter, outside the table.
import type { TableName } from "../../catalog/catalog.ts";
import { formatTableName } from "../../catalog/table-name.ts";
import { currentSchema } from "../../iceberg/metadata.ts";
import { nestedFields, nestedTypes } from "../../iceberg/schema.ts";
import type { Config } from "../../options/config.ts";
import { ENTRIES, type OptionValues } from "../../options/derived.ts";
import { sameName } from "../../sources/hints.ts";
import { counted, shellWord } from "../../text.ts";
import type { Alteration, Draft } from "./draft.ts";

const NAMING_COLUMNS = ["key", "validFrom", "validTo", "untracked", "scope", "changedAt", "types"];

/** Whether a later load with this setting would fail, or undo the change. */
function isAtOdds(option: string, value: unknown, { kind, name, from }: Alteration): boolean {
  if (kind === "mode" || kind === "untracked" || kind === "partitioning") return option === kind;
  if (kind === "set" || !NAMING_COLUMNS.includes(option) || (kind === "types" && option !== "types")) return false;
  const names = option === "types" ? Object.keys(value as object) : [value].flat();
  return names.some((each) => sameName(String(each), name ?? from ?? undefined));
}

function settingsNotice(config: Config, table: string, { changes }: Draft): string | undefined {
  const settings: OptionValues = config.tables.get(table) ?? {};
  const stale = ENTRIES.filter(({ name }) => {
    const value = settings[name];
    const isSettled = (change: Alteration): boolean => change.kind === name && String(value) === (change.to ?? "");
    return value !== undefined && changes.some((change) => isAtOdds(name, value, change) && !isSettled(change));
  });
  if (stale.length === 0) return undefined;
  return `Later commands follow [table.${table}] in the settings. Bring its ${stale.map(({ key }) => key).join(", ")} into line.`;
}

function orphanedSpecNotice({ metadata, changes, retyped }: Draft): string | undefined {
  const dropped = metadata.schemas
    .flatMap(({ fields }) => fields)
    .filter((field) => changes.some(({ kind, name }) => kind === "drop-column" && name === field.name));
  const taken = [...retyped.map(({ from }) => from), ...dropped.flatMap((each) => [each, ...nestedFields(each.type)])];
  const columns = new Map(nestedTypes(currentSchema(metadata)));
  const lost = metadata["partition-specs"]
    .flatMap(({ fields }) => fields)
    .find((field) => !columns.has(field["source-id"]) && taken.some(({ id }) => id === field["source-id"]));
  return (
    lost &&
    `The earlier partition field ${lost.name} is left without its column. Older releases of Iceberg cannot read ` +
      "such a table, so see that its readers are recent."
  );
}

/** `strays` counts the files that are not in the new layout. */
export function noticesOf(config: Config, name: TableName, draft: Draft, strays: number): string[] {
  const table = formatTableName(name);
  const dropped = draft.changes.flatMap((change) => (change.kind === "drop-column" ? `${change.name}` : []));
  return [
    ...draft.lasting.map((each) => `rollback will not undo all of this: ${each}`),
    settingsNotice(config, table, draft),
    orphanedSpecNotice(draft),
    dropped.length > 0 &&
      `A source that still has a dropped column adds it anew, unless the load has --drop ${shellWord(dropped.join(","))}.`,
    strays > 0 &&
      `To move the ${counted(strays, "file")} of the old layout into the new one: scd2 maintain ${shellWord(table)}`,
  ].filter((notice) => typeof notice === "string");
}
