// What a replay needs to know beforehand: which source is of which kind and time, and which columns play a part.

import { required, Scd2Error } from "../../errors.ts";
import { eventTimeType } from "../../history/events-table.ts";
import { columnNamed, withFallback } from "../../history/settings.ts";
import { type SnapshotLoad, snapshotLoad } from "../../history/snapshot-load.ts";
import { stateAt } from "../../history/state.ts";
import type { Field, PrimitiveType } from "../../iceberg/types.ts";
import type { LoadDefaults } from "../../options/derived.ts";
import { feedNamed } from "../../sources/feeds/feeds.ts";
import { followsLog, withChangePresets } from "../../sources/feeds/presets.ts";
import type { SourceListing } from "../../sources/list.ts";
import type { Audit } from "../audit.ts";
import { optionsFor, type ReadingOptions } from "../reading-options.ts";
import { rolesOf } from "./roles.ts";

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

export function planReplay(audit: Audit, listings: readonly SourceListing[], options: ReadingOptions): Plan {
  const { target, columns } = audit;
  const { key, validFrom, validTo } = columns.history;
  const state = stateAt(target.table.metadata, target.snapshot);
  const roles = rolesOf(audit, listings, options);
  const events = roles.includes("events") ? eventOptions(options) : undefined;
  const sources = listings.map((listing, index) => {
    const role = required(roles[index], "a source's role");
    if (role === "versions") return { listing, options: withoutFeedFilter(optionsFor(role, options), options) };
    return { listing, options: role === "events" ? { ...events } : snapshotOptions(options, role) };
  });

  const idsOf = (names: readonly string[], flag: string): number[] =>
    names.map((name) => columnNamed(target.schema.fields, name, flag).id);
  const untracked = options.untracked ? idsOf(options.untracked, "--untracked") : (state?.untracked ?? []);
  const scope = scopeOf(sources, (names) => idsOf(names, "--scope"));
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
    hasKeyChanges: options.feed === "debezium" || options.feed === "dms",
    hasChangedAt: sources.some((source) => source.options.changedAt !== undefined),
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

/** A flag wins over what the load took, and that over the settings. */
function snapshotOptions(options: ReadingOptions, load: SnapshotLoad): LoadDefaults {
  const taken = withFallback({ ...snapshotLoad(options.flags), at: load.at }, load);
  return withoutFeedFilter({ ...optionsFor("snapshot", options), ...taken }, options);
}

/** A feed's --where is a condition on its envelope. */
function withoutFeedFilter(own: LoadDefaults, { feed, where }: ReadingOptions): LoadDefaults {
  return { ...own, where: feed === undefined ? where : undefined };
}

/** The ids of the columns that the scoped snapshots name. */
function scopeOf(sources: readonly PlannedSource[], idsOf: (names: readonly string[]) => number[]): number[] {
  const scopes = sources.flatMap(({ options: { scope } }) => (scope?.length ? [idsOf(scope).sort()] : []));
  if (new Set(scopes.map(String)).size <= 1) return scopes[0] ?? [];
  throw new Scd2Error(
    "refused",
    "The snapshots were loaded with different columns as --scope, which cannot be compared. Check without --against.",
  );
}
