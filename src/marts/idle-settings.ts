import { FILE_KEYS } from "../options/derived.ts";
import { keysFor } from "../options/values.ts";
import type { Run } from "../run/run.ts";
import { type Mart, settingOf } from "./definition.ts";
import { mentionedIn } from "./expressions.ts";
import { originOf } from "./relation.ts";

/** Tells of the section's own keys that do nothing with its facts and lookup. */
export async function noticeIdleSettings(run: Run, mart: Mart): Promise<void> {
  const section = run.config.marts.get(mart.name);
  const isOwn = (key: string): boolean => Boolean(section?.get(key)?.text()) && !section?.get(key)?.lent;
  const kindOf = async (text: string): Promise<string> => (await originOf(run, text, run.config.baseDir)).kind;
  const idle = (key: string, reason: string): void =>
    run.notice(`${settingOf(mart.name, key)} has no effect: ${reason}.`);

  if (isOwn("partition_column") && (await kindOf(mart.facts)) !== "files") {
    idle("partition_column", "it names the folders of files, and the facts are none");
  }
  const fileKeys = keysFor(FILE_KEYS).filter(isOwn);
  if (fileKeys.length === 0) return;
  const origins = mart.lookup ? [mart.facts, mart.lookup.origin] : [mart.facts];
  if ((await Promise.all(origins.map(kindOf))).every((kind) => kind === "table")) {
    for (const key of fileKeys) idle(key, "the mart reads only tables, whose columns have their types");
  } else if (isOwn("types")) {
    const unused = Object.keys(mart.fileOptions?.types ?? {}).filter((name) => !usesColumn(mart, name));
    for (const name of unused) idle(`types for "${name}"`, "the mart uses no column of that name");
  }
}

function usesColumn({ time, factsWhere, lookup, groupBy, measures }: Mart, name: string): boolean {
  const isMentioned = mentionedIn([
    factsWhere,
    lookup?.where,
    ...(lookup?.on.flatMap((pair) => [pair.fact, pair.lookup]) ?? []),
    ...(lookup?.latestBy ?? []),
    ...[...groupBy, ...measures].map(({ expression }) => expression),
  ]);
  return name.toLowerCase() === time.toLowerCase() || isMentioned(name);
}
