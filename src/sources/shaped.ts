// A source is decoded and filtered, then its markers are taken out, and then its columns are selected.

import { groupBy } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import { DEFAULT_COLUMNS } from "../history/settings.ts";
import type { Run } from "../run/run.ts";
import { CHANGE_COLUMNS } from "./feeds/changes.ts";
import { feedNamed } from "./feeds/feeds.ts";
import { followsLog } from "./feeds/presets.ts";
import { withOuterFolder } from "./folders.ts";
import { isDropped, type SourceHints, sameName } from "./hints.ts";
import { sourceColumns } from "./infer.ts";
import { openInput } from "./input.ts";
import { refuseKeptIdentity, withoutMarkers } from "./kept.ts";
import type { SourceListing } from "./list.ts";
import type { Source } from "./open.ts";
import { selectColumns } from "./select.ts";
import { isStarred, madeIn, parseSelect, type SelectItem, sourceOf } from "./select-list.ts";
import { columnsIn } from "./user-sql.ts";
import { whereTokens } from "./where.ts";

const EVERY_COLUMN: readonly SelectItem[] = [{ kind: "star", reads: [], excluded: [], replaced: [] }];

/** The options and the table speak of the result. They hold for a source column only where it passes unchanged. */
function beforeSelect(hints: SourceHints, items: readonly SelectItem[]): SourceHints {
  const { options = {} } = hints;
  const made = madeIn(items);
  const origin = (name: string): string | undefined => (CHANGE_COLUMNS.includes(name) ? name : sourceOf(items, name));
  const read = [
    ...(options.where === undefined ? [] : columnsIn(whereTokens(options.where))),
    ...made.flatMap(({ name, source, reads }) => (source && isDropped(name, options.drop) ? [] : reads)),
    ...items.flatMap((item) => (item.kind === "star" ? item.reads : [])),
  ];
  const isRead = (name: string): boolean => read.some((each) => sameName(each, name));
  const types = Object.entries(options.types ?? {});
  const passed = hints.fields?.flatMap((field) => {
    const name = origin(field.name);
    return name === undefined ? [] : [{ ...field, name }];
  });
  return {
    ...hints,
    // Of two columns made from one, a text decides how it is read: that loses nothing.
    fields:
      passed &&
      [...groupBy(passed, ({ name }) => name.toLowerCase()).values()].flatMap(
        (alike) => alike.find(({ type }) => type === "string") ?? alike.slice(0, 1),
      ),
    key: hints.key?.map((name) => origin(name) ?? name),
    needs: (name) => isRead(name) || (isStarred(items, name) && !isDropped(name, options.drop)),
    options: {
      ...options,
      key: options.key?.map((name) => origin(name) ?? name),
      time: options.time && (origin(options.time) ?? (options.feed ? options.time : undefined)),
      atColumn: options.atColumn && origin(options.atColumn),
      changedAt: options.changedAt && origin(options.changedAt),
      validFrom: origin(options.validFrom ?? DEFAULT_COLUMNS.validFrom) ?? "",
      validTo: origin(options.validTo ?? DEFAULT_COLUMNS.validTo) ?? "",
      types: Object.fromEntries([
        ...types.filter(([name]) => isRead(name)),
        ...types.flatMap(([name, type]) => (origin(name) === undefined ? [] : [[origin(name), type]])),
      ]),
    },
  };
}

/** They would pass for a feed's, and be left out without a word. */
function refuseReserved(source: Source, { options = {} }: SourceHints): void {
  if (followsLog(options)) return;
  const typed = source.files.flatMap(({ shape, lastLine }) => (lastLine === undefined ? shape.fields : []));
  const columns = source.files.length > 0 ? typed : sourceColumns(source);
  const names = [...columns.map(({ name }) => name), ...source.textColumns.keys()];
  const reserved = names.find(
    (name) => CHANGE_COLUMNS.includes(name.toLowerCase()) && !options.drop?.some((each) => sameName(each, name)),
  );
  if (reserved !== undefined) throw new Scd2Error("refused", `The name "${reserved}" is reserved. Rename that column.`);
}

/** A source as a load's other options see it. */
export async function openShaped(run: Run, given: SourceListing, hints: SourceHints): Promise<Source> {
  const { engine } = run;
  const { feed, where, select, unchangedMarker } = hints.options ?? {};
  if (unchangedMarker === "")
    throw new Scd2Error("usage", "--unchanged-marker is empty. Give the text that it stands for.");
  const items = parseSelect(select);
  const early = items || where !== undefined ? beforeSelect(hints, items ?? EVERY_COLUMN) : hints;
  const listing = withOuterFolder(given, early.options?.atColumn);
  const opened = await (feed === undefined
    ? openInput(run, listing, early)
    : feedNamed(feed).open(run, listing, early));
  refuseReserved(opened, hints);
  const source = await withoutMarkers(opened, unchangedMarker);
  const result = items ? await selectColumns({ run, source, items, hints }) : source;
  await refuseKeptIdentity(engine, result, hints);
  return { ...result, listed: listing.files };
}
