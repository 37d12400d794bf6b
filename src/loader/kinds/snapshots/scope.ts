// --scope: a snapshot covers only the values of some columns that it holds. They are named `s0, s1, ...`.
import { createHash } from "node:crypto";
import { groupBy } from "../../../collections.ts";
import { quoteName } from "../../../engine/sql.ts";
import { Scd2Error } from "../../../errors.ts";
import { columnNamed } from "../../../history/settings.ts";
import {
  ascending,
  formatInstant,
  parseInstant,
  type SnapshotLog,
  snapshotLog,
} from "../../../history/snapshot-log.ts";
import type { Field } from "../../../iceberg/types.ts";
import type { Derivation } from "../derivation.ts";
import { lastSnapshot } from "./time.ts";

/** Every commit carries them. */
const SCOPES_KEPT = 200;

export function scopeFields({ options, columns, state }: Derivation): Field[] {
  const fields = (options.scope ?? []).map((name) => columnNamed(columns.carried, name, "--scope"));
  const unfit = fields.find(({ id, type }) => typeof type !== "string" || state.untracked?.includes(id));
  if (!unfit) return [...new Set(fields)].sort((a, b) => a.id - b.id);
  const cause = typeof unfit.type === "string" ? "is untracked" : `is a ${unfit.type.type}`;
  throw new Scd2Error("usage", `--scope names "${unfit.name}", which ${cause}. Name a plain column that is tracked.`);
}

function scopeNames(work: Derivation): string[] {
  return scopeFields(work).map((_, index) => `s${index}`);
}

/** `, s0, s1, ...` from the table's names. */
export function scopeValues(work: Derivation): string {
  return scopeFields(work)
    .map(({ name }, index) => `, ${quoteName(name)} AS s${index}`)
    .join("");
}

/** SQL: a relation of `k*, v*` is in the scope of the row `held`. NULL is a value like any other. */
export function inScope(work: Derivation, relation: string, held: string): string {
  const terms = scopeFields(work).map(
    (field, index) => `(${relation}.${work.columns.aliasOf(field)} IS NOT DISTINCT FROM ${held}.s${index})`,
  );
  return terms.join(" AND ");
}

/** The scopes of these rows, as `s*` and the `others`. A row that deletes may bring its key alone, and then holds none. */
export function heldScopes(work: Derivation, rows: string, others: readonly string[] = []): string {
  const names = scopeNames(work);
  return `SELECT DISTINCT ${[...names, ...others].join(", ")} FROM (${rows})
    WHERE NOT gone OR (${names.map((name) => `${name} IS NOT NULL`).join(" AND ")})`;
}

/** `heldScopes` of rows with a `step`, each with the one that holds it next, `cover`. All have the step 0. */
export function scopeCovers(work: Derivation, rows: string): Promise<string> {
  const names = scopeNames(work).join(", ");
  return work.keep(`WITH held AS (${heldScopes(work, rows, ["step"])})
    SELECT *, lead(step) OVER (PARTITION BY ${names} ORDER BY step) AS cover
    FROM (SELECT * FROM held UNION ALL SELECT DISTINCT ${names}, 0 FROM held)`);
}

/** Both engines spell these alike as text. */
const SPELT_ALIKE = /^(string|int|long|boolean|date|uuid|decimal.*)$/;

/** Digests of the scopes that these rows hold. Undefined if they are too many to remember, or cannot be. */
export async function scopeDigests(work: Derivation, rows: string): Promise<string[] | undefined> {
  const fields = scopeFields(work);
  if (fields.length === 0 || !fields.every(({ type }) => SPELT_ALIKE.test(String(type)))) return undefined;
  const texts = scopeNames(work).map((name) => `CAST(${name} AS VARCHAR) AS ${name}`);
  const found = await work.engine.all(
    `SELECT ${texts.join(", ")} FROM (${heldScopes(work, rows)}) LIMIT ${SCOPES_KEPT + 1}`,
  );
  if (found.length > SCOPES_KEPT) return undefined;
  return found.map((row) =>
    createHash("sha256")
      .update(JSON.stringify(scopeNames(work).map((name) => row[name])))
      .digest("base64url")
      .slice(0, 8),
  );
}

/** The time of each scope's last snapshot. A load without this --scope counts for them all. */
function scopeTimes(work: Derivation): { latest: Map<string, bigint>; others: bigint | undefined } {
  const { scopes } = snapshotLog(work.state);
  const columns = scopeFields(work).map(({ id }) => id);
  if (scopes?.columns.join() !== columns.join()) return { latest: new Map(), others: lastSnapshot(work.state) };
  const latest = Object.entries(scopes.latest).flatMap(([time, digests]) =>
    digests.map((digest) => [digest, parseInstant(time)] as const),
  );
  return { latest: new Map(latest), others: scopes.others === undefined ? undefined : parseInstant(scopes.others) };
}

function latestOf(instants: readonly (bigint | undefined)[]): bigint | undefined {
  return ascending(instants.filter((instant) => instant !== undefined)).at(-1);
}

/** The time of the last snapshot that may have covered any of these scopes. */
export function lastCovering(work: Derivation, digests: readonly string[] | undefined): bigint | undefined {
  if (!digests) return lastSnapshot(work.state);
  const { latest, others } = scopeTimes(work);
  return latestOf(digests.map((digest) => latest.get(digest) ?? others));
}

/** What the state remembers once these scopes are loaded up to an instant. */
export function withScopes(
  work: Derivation,
  digests: readonly string[] | undefined,
  instant: bigint,
): SnapshotLog["scopes"] {
  if (!digests) return undefined;
  const { latest, others } = scopeTimes(work);
  for (const digest of digests) latest.set(digest, latestOf([latest.get(digest), instant]) ?? instant);
  const newestFirst = [...latest].sort(([one, a], [other, b]) => Number(b - a) || (one < other ? -1 : 1));
  const rest = latestOf([others, newestFirst[SCOPES_KEPT]?.[1]]);
  const byTime = groupBy(newestFirst.slice(0, SCOPES_KEPT), ([, time]) => formatInstant(time));
  return {
    columns: scopeFields(work).map(({ id }) => id),
    latest: Object.fromEntries([...byTime].map(([time, scopes]) => [time, scopes.map(([digest]) => digest)])),
    others: rest === undefined ? undefined : formatInstant(rest),
  };
}
