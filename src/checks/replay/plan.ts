// What a replay needs to know beforehand: which source is of which kind and time, and which columns play a part.

import { formatTableName } from "../../catalog/table-name.ts";
import { Scd2Error } from "../../errors.ts";
import { eventTimeType } from "../../history/events-table.ts";
import type { OpenHistory } from "../../history/open.ts";
import { columnNamed } from "../../history/settings.ts";
import { ascending, formatInstant, snapshotLog } from "../../history/snapshot-log.ts";
import { type LoadState, newState, STATE_KEY, stateAt } from "../../history/state.ts";
import { formatTime, parseTime } from "../../history/time.ts";
import { ancestors } from "../../iceberg/metadata.ts";
import type { Field, PrimitiveType } from "../../iceberg/types.ts";
import type { LoadDefaults } from "../../options/derived.ts";
import { feedNamed } from "../../sources/feeds/feeds.ts";
import { followsLog, withChangePresets } from "../../sources/feeds/presets.ts";
import type { SourceListing } from "../../sources/list.ts";
import { counted } from "../../text.ts";
import type { Audit } from "../audit.ts";
import { optionsFor, type ReadingOptions } from "../reading-options.ts";

export interface PlannedSource {
  readonly listing: SourceListing;
  /** Those of its kind. A snapshot without `at` is dated by `atColumn`. */
  readonly options: LoadDefaults;
}

export interface OrderField extends Field {
  readonly type: PrimitiveType;
  readonly sourceName: string;
}

/** Fields are under our names. */
export interface Plan {
  readonly sources: readonly PlannedSource[];
  /** The columns beside the key and the validity. */
  readonly values: readonly Field[];
  readonly tracked: readonly Field[];
  readonly scope: readonly Field[];
  readonly order: readonly OrderField[];
  readonly timeType: "timestamp" | "timestamptz";
  readonly followsLog: boolean;
  /** Whether a delete and a write at one position are one record whose key changed. */
  readonly hasKeyChanges: boolean;
  readonly hasChangedAt: boolean;
}

/** What a source was loaded as. */
type Role = { readonly kind: "events" } | { readonly kind: "snapshot"; readonly at?: string };

export function planReplay(audit: Audit, listings: readonly SourceListing[], options: ReadingOptions): Plan {
  const { target, columns } = audit;
  const { key, validFrom, validTo } = columns.history;
  const state = stateAt(target.table.metadata, target.snapshot);
  const roles = rolesOf(audit, listings, options, state);
  const events = roles.some(({ kind }) => kind === "events") ? eventOptions(options) : undefined;
  const sources = listings.map((listing, index) => {
    const role = roles[index];
    return { listing, options: role?.kind === "snapshot" ? snapshotOptions(options, role.at, state) : { ...events } };
  });

  const named = (names: readonly string[] | undefined, flag: string): number[] | undefined =>
    names?.map((name) => columnNamed(target.schema.fields, name, flag).id);
  const untracked = named(options.untracked, "--untracked") ?? state?.untracked ?? [];
  const scope = named(options.scope, "--scope") ?? [];
  const values = columns.all.filter((field) => [...key, validFrom, validTo].every(({ id }) => id !== field.id));
  const orderTypes = [state?.events?.orderType, ...(state?.events?.laterOrderTypes ?? [])];
  const order = [events?.orderBy ?? []].flat().map((sourceName, place) => {
    return { id: -10 - place, name: `place${place}`, type: orderTypes[place] ?? "string", required: false, sourceName };
  });
  return {
    sources,
    values,
    tracked: values.filter(({ id }) => !untracked.includes(id)),
    scope: columns.all.filter(({ id }) => scope.includes(id)),
    order,
    timeType: eventTimeType(target.history),
    followsLog: events !== undefined && followsLog(events),
    hasKeyChanges: options.feed === "debezium",
    hasChangedAt: options.changedAt !== undefined,
  };
}

function eventOptions(options: ReadingOptions): LoadDefaults {
  const own = optionsFor("events", options);
  if (own.feed !== undefined) return withChangePresets(own, feedNamed(own.feed).positions);
  if (own.time !== undefined) return own;
  throw new Scd2Error(
    "usage",
    "The table is loaded from events. Give the options that its loads took: --feed, or --time and any --order-by.",
  );
}

function snapshotOptions(options: ReadingOptions, at: string | undefined, state: LoadState | undefined): LoadDefaults {
  const { whole, partial } = snapshotLog(state ?? newState());
  const isAt = (instant: bigint): boolean => formatInstant(instant) === at;
  // A scoped one is recorded as partial too.
  const wasPartial = partial.some(isAt) && !whole.some(isAt) && !options.scope?.length;
  return {
    ...optionsFor("snapshot", options),
    at,
    keepMissing: options.keepMissing ?? wasPartial,
    // That of a feed is a condition on its envelope.
    where: options.feed === undefined ? options.where : undefined,
  };
}

/** The snapshots come first. Their times are from `--at`, or those of their own loads, or else all that are recorded. */
function rolesOf(
  { run, target }: Audit,
  listings: readonly SourceListing[],
  options: ReadingOptions,
  state: LoadState | undefined,
): Role[] {
  const { kind, at, atColumn } = options;
  const loads = recordedLoads(target);
  const recorded = listings.flatMap(({ location }) => loads.get(location) ?? []);
  if (at === undefined && recorded.length === listings.length) {
    if (kind === "events" || recorded.every((role) => role.kind === "snapshot")) return recorded;
  }
  if (at === undefined && atColumn !== undefined) {
    return listings.map((_, index) => ({ kind: index === 0 || kind === "snapshot" ? "snapshot" : "events" }));
  }

  const { timeZone } = target.history;
  const asInstant = (text: string): string =>
    formatTime(parseTime(text, "timestamptz", timeZone, "--at"), "timestamptz");
  const times = at?.split(",").map(asInstant) ?? timesIn(state);
  if (kind === "events" ? times.length > listings.length : times.length !== listings.length) {
    const known = at === undefined ? `${formatTableName(target.table.name)} records` : "--at gives";
    throw new Scd2Error(
      "usage",
      `${known} the times of ${counted(times.length, "snapshot")}, and --against names ${counted(listings.length, "source")}. ` +
        "Give each snapshot's time, as in --at 2024-01-01,2024-01-02, or name the column that dates them with --at-column.",
    );
  }
  if (at === undefined && times.length > 0) {
    const span = times.length > 1 ? `those from ${times[0]} to ${times.at(-1)}, in that order` : `that of ${times[0]}`;
    run.notice(`The table's loads do not name all these sources. The snapshots among them are taken for ${span}.`);
  }
  return listings.map((_, index) =>
    index < times.length ? { kind: "snapshot", at: times[index] } : { kind: "events" },
  );
}

/** Oldest first. */
function timesIn(state: LoadState | undefined): string[] {
  const { whole, partial } = snapshotLog(state ?? newState());
  return ascending([...whole, ...partial]).map(formatInstant);
}

/** By location, the last load of each source since `copy_init`, as far as its commit and the one before are kept. */
function recordedLoads({ table: { metadata }, snapshot }: OpenHistory): Map<string, Role> {
  const roles = new Map<string, Role>();
  const commits = ancestors(metadata, snapshot?.["snapshot-id"]).filter(({ summary }) => STATE_KEY in summary);
  for (const [index, commit] of commits.entries()) {
    const { "scd2.source": location, "scd2.command": command } = commit.summary;
    const isFirst = command === "copy_init";
    const state = stateAt(metadata, commit);
    const parent = isFirst ? undefined : commits[index + 1];
    if (location !== undefined && !roles.has(location)) {
      const before = new Set(parent ? timesIn(stateAt(metadata, parent)) : []);
      // A correction brings no new time, and a source of several snapshots brings several.
      const [at = state?.snapshotAt, another] = timesIn(state).filter((time) => !before.has(time));
      if (state?.events) roles.set(location, { kind: "events" });
      else if (at && (parent || isFirst)) roles.set(location, { kind: "snapshot", at: another ? undefined : at });
    }
    if (isFirst) break;
  }
  return roles;
}
