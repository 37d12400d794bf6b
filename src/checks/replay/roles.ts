// Which of the sources are snapshots, and of when.

import { formatTableName } from "../../catalog/table-name.ts";
import { Scd2Error } from "../../errors.ts";
import type { OpenHistory } from "../../history/open.ts";
import { type SnapshotLoad, snapshotLoadOf } from "../../history/snapshot-load.ts";
import { ascending, formatInstant, parseInstant, snapshotLog } from "../../history/snapshot-log.ts";
import { type LoadState, newState, stateAt } from "../../history/state.ts";
import { formatTime, parseTime } from "../../history/time.ts";
import { ancestors } from "../../iceberg/metadata.ts";
import type { SourceListing } from "../../sources/list.ts";
import { counted } from "../../text.ts";
import type { Audit } from "../audit.ts";
import type { ReadingOptions } from "../reading-options.ts";

/** For a snapshot, what is known of its load. */
export type Role = "versions" | "events" | SnapshotLoad;

export function rolesOf(audit: Audit, listings: readonly SourceListing[], options: ReadingOptions): Role[] {
  if (!isInitialVersions(audit.target, listings[0])) return laterRoles(audit, listings, options);
  return ["versions", ...laterRoles(audit, listings.slice(1), options)];
}

/**
 * Whether the first source is the versions of `copy_init`, which is known while that commit is kept. A table that has
 * only ever had versions may also be held against the snapshots or events that another tool made them from.
 */
function isInitialVersions(
  { table: { metadata }, snapshot }: OpenHistory,
  listing: SourceListing | undefined,
): boolean {
  const commits = [...ancestors(metadata, snapshot?.["snapshot-id"])];
  const first = commits.find(({ summary }) => summary["scd2.command"] === "copy_init");
  const hasDerived = (state: LoadState | undefined): boolean => Boolean(state?.events ?? state?.snapshotAt);
  // An empty source of any kind leaves no trace in the state.
  if (!first || hasDerived(stateAt(metadata, first)) || !Number(first.summary["scd2.rows-added"])) return false;
  return hasDerived(stateAt(metadata, snapshot)) || first.summary["scd2.source"] === listing?.location;
}

/** By `--at`, or else by each source's own load, or else by all the times in the state. Snapshots come before events. */
function laterRoles({ run, target }: Audit, listings: readonly SourceListing[], options: ReadingOptions): Role[] {
  const { kind, at, atColumn } = options;
  const loads = recordedLoads(target);
  const recorded = listings.flatMap(({ location }) => loads.get(location) ?? []);
  if (at === undefined && recorded.length === listings.length && (kind === "events" || !recorded.includes("events"))) {
    return recorded;
  }
  if (at === undefined && atColumn !== undefined) {
    return listings.map((_, index) => (index === 0 || kind === "snapshot" ? {} : "events"));
  }

  const state = stateAt(target.table.metadata, target.snapshot);
  const asInstant = (text: string): string =>
    formatTime(parseTime(text, "timestamptz", target.history.timeZone, "--at"), "timestamptz");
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
  const takenAt = roleByTime(state, options);
  return listings.map((_, index) => takenAt(times[index]));
}

/** Oldest first. */
function timesIn(state: LoadState | undefined): string[] {
  const { whole, partial } = snapshotLog(state ?? newState());
  return ascending([...whole, ...partial]).map(formatInstant);
}

/** The log counts a scoped snapshot as partial too, and so that of format 2, which does not say what it was. */
function roleByTime(state: LoadState | undefined, { scope }: SnapshotLoad): (at: string | undefined) => Role {
  const { whole, partial } = snapshotLog(state ?? newState());
  const tells = (state?.taken ?? state?.snapshots) !== undefined && !scope?.length;
  return (at) => {
    if (at === undefined) return "events";
    const instant = parseInstant(at);
    return tells && partial.includes(instant) && !whole.includes(instant) ? { at, keepMissing: true } : { at };
  };
}

/** By location, the last load of each source since `copy_init`, as far as the commits are kept. */
function recordedLoads({ table: { metadata }, snapshot, history }: OpenHistory): Map<string, Role> {
  const roles = new Map<string, Role>();
  const momentOf = (time: string): unknown => parseTime(time, history.timeType, history.timeZone, "A snapshot's time");
  for (const commit of ancestors(metadata, snapshot?.["snapshot-id"])) {
    const { "scd2.source": location, "scd2.command": command } = commit.summary;
    if (location !== undefined && !roles.has(location)) {
      const state = stateAt(metadata, commit);
      const load = snapshotLoadOf(commit);
      const last = state?.snapshotAt;
      // A bare date corrects any load of its day, and so counts as no earlier than that.
      const corrects = last && load?.at && !load.at.includes(":") && momentOf(load.at) === momentOf(last);
      if (load) roles.set(location, corrects ? { ...load, at: last } : load);
      else if (state?.events) roles.set(location, "events");
      else if (last) roles.set(location, roleByTime(state, {})(last));
    }
    if (command === "copy_init") break;
  }
  return roles;
}
