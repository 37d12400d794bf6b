import { ADDRESS } from "../engine/duckdb/address.ts";
import type { SqlSession } from "../engine/engine.ts";
import { quoteName } from "../engine/sql.ts";
import { parseValue } from "../engine/value-text.ts";
import { required } from "../errors.ts";
import { isOpen, periodFilters, reaches } from "../history/conditions.ts";
import { type History, identityColumns } from "../history/settings.ts";
import type { Time } from "../history/time.ts";
import type { Field, RangeFilter } from "../iceberg/types.ts";
import type { Stage } from "../run/run.ts";
import type { Load } from "./context.ts";

/**
 * What the rules of a history need of an engine. Its relations hold versions without their other columns, as
 * `k0, k1, ..., starts, ends, address`, and each is SQL that can follow FROM. A stored row has a higher address than
 * any of the source's.
 */
export interface LineUp extends Load {
  readonly session: SqlSession;
  readonly counted: { readonly versions: number; readonly deletes: number };
  /** The source's versions. */
  readonly incoming: string;
  /** The same whole, under the table's names, with `ADDRESS`. */
  readonly incomingRows: string;
  /** The keys and starts that the source deletes. */
  readonly deletes: string;
  /** SQL: the address is a stored row's. */
  isStored(address: string): string;
  /** Computes a SELECT once, and returns a relation of its rows. */
  keep(name: string, select: string): Promise<string>;
  /** Takes out the stored versions that the source deletes, and counts them. */
  dropDeleted(): Promise<number>;
  /** Takes out the source's `repeated` rows, but for the `winners`. Both are like `incomingRows`. */
  dropLosers(repeated: string, winners: string): Promise<void>;
  /** `selectFindings` of the source's versions and the stored ones of their keys, as a relation. */
  findings(stage?: Stage): Promise<string>;
  /** Takes out the pairs, a SELECT of findings, that have the `sameValues`, and counts them. */
  dropUnchanged(pairs: string): Promise<number>;
}

/** `k0, k1, ...` */
export function keyNames(history: History): string {
  return history.key.map((_, index) => `k${index}`).join(", ");
}

/** `k0 AS "id", ...` */
export function namedKeys(history: History): string {
  return history.key.map((field, index) => `k${index} AS ${quoteName(field.name)}`).join(", ");
}

/** `namedKeys`, and the start. */
export function namedIdentity(history: History): string {
  return `${namedKeys(history)}, starts AS ${quoteName(history.validFrom.name)}`;
}

export function narrowColumns(history: History): Field[] {
  return [...identityColumns(history), history.validTo];
}

/** Renames the key, validity and address columns of a SELECT. */
export function narrow(history: History, select: string): string {
  const keys = history.key.map((field, index) => `${quoteName(field.name)} AS k${index}`);
  return `SELECT ${keys.join(", ")}, ${quoteName(history.validFrom.name)} AS starts,
    ${quoteName(history.validTo.name)} AS ends, ${ADDRESS} AS address FROM (${select})`;
}

/** A relation of the source's versions and its deletes. A delete touches the moment of its start alone. */
export function touched(history: History, incoming: string, deletes: string | undefined): string {
  const keys = keyNames(history);
  const deleting = deletes === undefined ? "" : ` UNION ALL SELECT ${keys}, starts, starts FROM ${deletes}`;
  return `(SELECT ${keys}, starts, ends FROM ${incoming}${deleting})`;
}

/** Without `last`, it has no end. */
export interface Period {
  readonly first: Time;
  readonly last: Time | undefined;
}

/**
 * The time covered by `touched` rows that do not replace an open version, if there are any. The others can only
 * shorten what is stored, so they neither match nor overlap a closed version.
 */
export async function closedPeriod(
  session: SqlSession,
  history: History,
  touchedRows: string,
  stored: string,
): Promise<Period | undefined> {
  const keys = keyNames(history);
  const open = isOpen(history, "ends");
  const { earliest, latest, endless } = await session.one<{
    earliest: string | null;
    latest: string;
    endless: boolean;
  }>(`
    SELECT CAST(min(starts) AS VARCHAR) AS earliest, CAST(max(ends) AS VARCHAR) AS latest, bool_or(${open}) AS endless
    FROM ${touchedRows} ANTI JOIN (SELECT ${keys}, starts FROM ${stored} WHERE ${open}) USING (${keys}, starts)`);
  if (earliest === null) return undefined;
  const timeOf = (text: string): Time | undefined => parseValue(history.timeType, text) as Time | undefined;
  return { first: required(timeOf(earliest), "a start"), last: endless ? undefined : timeOf(latest) };
}

/**
 * Each list selects files that may hold such closed versions. The second adds none in a valid table: it is for a
 * version that ends before it starts, which would otherwise be stored twice by the load that corrects it.
 */
export function closedFilters(history: History, { first, last }: Period): RangeFilter[][] {
  const reversed = [
    { fieldId: history.validFrom.id, min: first, max: last },
    { fieldId: history.validTo.id, max: first },
  ];
  return [periodFilters(history, first, last), reversed];
}

/**
 * Lines up each key's versions, and keeps those that meet their successor, with that one's `next_starts, next_ends,
 * next_address`. A stored version sorts just before the source's row with its start.
 */
export function selectFindings(history: History, versions: string): string {
  return `SELECT * FROM (
      SELECT *, lead(starts) OVER line AS next_starts, lead(ends) OVER line AS next_ends,
        lead(address) OVER line AS next_address
      FROM ${versions} WINDOW line AS (PARTITION BY ${keyNames(history)} ORDER BY starts, address DESC)
    ) WHERE next_starts IS NOT NULL
      AND (starts = next_starts OR ${isOpen(history, "ends")} OR ${reaches(history, "ends", "next_starts")})`;
}

export type FindingKind = "replaced" | "sameEnd" | "repeated" | "storedTwice" | "reopened" | "overlap";

/** Conditions on findings. */
export function findingKinds({ history, isStored }: Pick<LineUp, "history" | "isStored">): Record<FindingKind, string> {
  const [stored, nextStored] = [isStored("address"), isStored("next_address")];
  const replaced = `starts = next_starts AND ${stored} AND NOT ${nextStored}`;
  return {
    replaced,
    sameEnd: `${replaced} AND ends IS NOT DISTINCT FROM next_ends`,
    reopened: `${replaced} AND NOT ${isOpen(history, "ends")} AND ${isOpen(history, "next_ends")}`,
    repeated: `starts = next_starts AND NOT ${stored}`,
    storedTwice: `starts = next_starts AND ${nextStored}`,
    overlap: "starts < next_starts",
  };
}

/** SQL: the whole rows `kept` and `sent` agree in every column but the key and the validity. */
export function sameValues({ session, history, target }: Pick<LineUp, "session" | "history" | "target">): string {
  const narrowIds = narrowColumns(history).map((field) => field.id);
  const terms = target.schema.fields
    .filter((field) => !narrowIds.includes(field.id))
    .map(({ name, type }) =>
      ["kept", "sent"]
        .map((row) => session.dialect.comparable(`${row}.${quoteName(name)}`, type))
        .join(" IS NOT DISTINCT FROM "),
    );
  return terms.join(" AND ") || "true";
}
