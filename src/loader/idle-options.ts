// Options that a load accepts although they do nothing for it. They are no error, since the load may well be right.

import { formatTableName } from "../catalog/table-name.ts";
import { findColumn } from "../history/settings.ts";
import { ENTRIES, type OptionValues } from "../options/derived.ts";
import { nearest } from "../options/suggest.ts";
import { declaredTypes } from "../sources/hints.ts";
import { knownType, sourceColumns } from "../sources/infer.ts";
import type { Source } from "../sources/open.ts";
import type { Load } from "./context.ts";
import { widened } from "./evolve.ts";

/** The settings file's defaults are for all of a table's loads, so only this load's own options count. */
function idleFlags({ run, name, options }: Load, source: Source): string[] {
  const defaults: OptionValues = run.config.tables.get(formatTableName(name)) ?? {};
  const given: OptionValues = options;
  const { kind = "versions" } = options;
  const own = ENTRIES.filter((entry) => given[entry.name] && given[entry.name] !== defaults[entry.name]);
  return own.flatMap(({ flag, kinds, idleElsewhere, formats }) => {
    if (idleElsewhere && kinds && !kinds.includes(kind)) {
      return `${flag} has no effect: it is for --kind ${kinds.join(" or ")}, and this load's kind is ${kind}.`;
    }
    if (flag === "--columns" && source.files.some(({ tookNames }) => tookNames)) return [];
    if (!formats || source.files.some(({ textFormat }) => textFormat && formats.includes(textFormat))) return [];
    return `${flag} has no effect: it is for ${formats}, and the source has none.`;
  });
}

function idleTypes({ options, history, target, base }: Load, source: Source): string[] {
  // There they also say how the values are written.
  if (options.feed === "debezium") return [];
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
  if (meant === undefined) return [];
  const dot = meant.lastIndexOf(".");
  const named = { namespace: meant.slice(0, dot), name: meant.slice(dot + 1) };
  if ((await run.catalog.metadataLocation(named)) !== undefined) return [];
  return [`The settings have no section for ${own}. [table.${meant}] names no table: correct it if it means this one.`];
}

export async function noticeIdleOptions(load: Load, source: Source): Promise<void> {
  for (const notice of [...idleFlags(load, source), ...idleTypes(load, source), ...(await idleSection(load))]) {
    load.run.notice(notice);
  }
}
