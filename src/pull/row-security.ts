// A row that a policy hides looks deleted to a snapshot, and is passed by a mark.
import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { Scd2Error } from "../errors.ts";
import type { LoadState } from "../history/state.ts";
import { isIncremental, type Job } from "./job.ts";

/** Fingerprints of the policies that limit a read, by the table that they are on. */
export type Policies = NonNullable<LoadState["rowSecurity"]>[string];

export function policiesIn(state: LoadState | undefined, name: string): Policies | undefined {
  return state?.rowSecurity && Object.hasOwn(state.rowSecurity, name) ? state.rowSecurity[name] : undefined;
}

/** A policy's text may hold a secret. */
const fingerprintOf = (text: string): string => createHash("sha256").update(text).digest("base64url").slice(0, 12);

/**
 * The policies to record for a read that met `found`. Refuses those that have appeared or changed since `recorded`.
 * Without a record, they count as standing.
 */
export function acceptedPolicies(
  job: Job,
  recorded: Policies | undefined,
  found: ReadonlyMap<string, string>,
  hasRows: boolean,
): Policies {
  const { run, settings, options } = job;
  const policies = Object.fromEntries([...found].map(([table, text]) => [table, fingerprintOf(text)]));
  if (!recorded) return policies;
  const changed = Object.keys(policies).filter((table) => policies[table] !== recorded[table]);
  if (changed.length > 0 && !job.acceptRowSecurity) {
    const harm = options.kind === "snapshot" && !options.keepMissing ? "closed" : "left as they are";
    throw new Scd2Error(
      "refused",
      `Row-level security on ${changed.join(", ")} is new or has changed since ${settings.section} last ran, ` +
        `so the keys that it hides would be ${harm}. Let the user read every row, or, if this is meant, ` +
        "run once with --accept-row-security.",
    );
  }
  // A read of no rows may not have called the function that reads a table.
  const accepted = hasRows ? policies : { ...recorded, ...policies };
  const mayShowMore = Object.keys(recorded).filter((table) => recorded[table] !== accepted[table]);
  if (mayShowMore.length > 0 && isIncremental(job) && !job.resetMark) {
    run.notice(
      `Row-level security on ${mayShowMore.join(", ")} has changed. ` +
        "To load rows below the mark that it hid before, run once with --reset-mark.",
    );
  }
  return accepted;
}

export function withPolicies(state: LoadState, name: string, policies: Policies): LoadState {
  if (isDeepStrictEqual(policiesIn(state, name), policies)) return state;
  return { ...state, rowSecurity: { ...state.rowSecurity, [name]: policies } };
}
