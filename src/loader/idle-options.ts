// Options that a load accepts although they do nothing for it. They are no error, since the load may well be right.

import { formatTableName } from "../catalog/table-name.ts";
import { findColumn } from "../history/settings.ts";
import { nearest } from "../options/suggest.ts";
import { declaredTypes } from "../sources/hints.ts";
import { knownType, sourceColumns } from "../sources/infer.ts";
import type { Source } from "../sources/open.ts";
import type { Load } from "./context.ts";
import { widened } from "./evolve.ts";

const TEXT_FLAGS = {
  encoding: ["--encoding", "CSV and JSON"],
  delimiter: ["--delimiter", "CSV"],
  dateOrder: ["--date-order", "CSV, JSON and xlsx"],
  decimal: ["--decimal", "CSV, JSON and xlsx"],
  headerRow: ["--header-row", "CSV and xlsx"],
  sheet: ["--sheet", "xlsx"],
} as const;

/** The settings file's defaults are for all of a table's loads, so only this load's own options count. */
function idleFlags({ run, name, options }: Load, source: Source): string[] {
  const defaults = run.config.tables.get(formatTableName(name));
  const isOwn = (option: keyof typeof TEXT_FLAGS | "allowReopen"): boolean =>
    Boolean(options[option]) && options[option] !== defaults?.[option];
  const notices: string[] = [];
  if (isOwn("allowReopen") && (options.kind ?? "versions") !== "versions") {
    notices.push(`--allow-reopen has no effect: it is for --kind versions, and this load's kind is ${options.kind}.`);
  }
  for (const option of (Object.keys(TEXT_FLAGS) as (keyof typeof TEXT_FLAGS)[]).filter(isOwn)) {
    const [flag, formats] = TEXT_FLAGS[option];
    if (source.files.some(({ textFormat }) => textFormat && formats.includes(textFormat))) continue;
    notices.push(`${flag} has no effect: it is for ${formats}, and the source has none.`);
  }
  return notices;
}

function idleTypes({ options, history, target, base }: Load, source: Source): string[] {
  return [...declaredTypes(options.types)].flatMap(([name, declared]) => {
    const field = findColumn(target.schema.fields, name);
    const shape = findColumn(sourceColumns(source), name);
    const type = field?.type ?? (shape && knownType(shape));
    if (typeof type !== "string" || widened(declared, type) === type) return [];
    const isValidity = field?.id === history.validFrom.id || field?.id === history.validTo.id;
    const reason = !field
      ? `the source has it as ${type}, and it is not stored`
      : isValidity && !base
        ? `both validity columns take one date or time type, here ${type}`
        : `the table has it as ${type}, and only a new column takes its type from there`;
    return `--types ${name}=${declared} has no effect: ${reason}.`;
  });
}

/** A slip in a section's name leaves the load without all of its options. */
async function idleSection({ run, name }: Load): Promise<string[]> {
  const { tables } = run.config;
  const own = formatTableName(name);
  const meant = tables.has(own) ? undefined : nearest(own, [...tables.keys()], Math.min(2, name.name.length / 4));
  if (meant === undefined || (await run.catalog.list()).map(formatTableName).includes(meant)) return [];
  return [`The settings have no section for ${own}. [table.${meant}] names no table: correct it if it means this one.`];
}

export async function noticeIdleOptions(load: Load, source: Source): Promise<void> {
  for (const notice of [...idleFlags(load, source), ...idleTypes(load, source), ...(await idleSection(load))]) {
    load.run.notice(notice);
  }
}
