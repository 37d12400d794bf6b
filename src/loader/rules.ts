// The rules of a history, as SQL over narrow relations that every engine runs.
import type { MergeRules, Period, Versions } from "../engine/merge.ts";
import { keyNames, narrowColumns } from "../engine/narrow.ts";
import type { SqlSession } from "../engine/session.ts";
import { quoteName } from "../engine/sql.ts";
import { parseValue } from "../engine/value-text.ts";
import { required } from "../errors.ts";
import { isOpen, openFilter, periodFilters, reaches } from "../history/conditions.ts";
import type { History } from "../history/settings.ts";
import type { Time } from "../history/time.ts";
import type { RangeFilter } from "../iceberg/types.ts";
import type { Load } from "./context.ts";

/**
 * The `touched` rows that do not replace an open version. The others can only shorten what is stored, so they neither
 * match nor overlap a closed version.
 */
function reachingBack(history: History, touched: string, stored: string): string {
  const keys = keyNames(history);
  return `SELECT * FROM ${touched}
    ANTI JOIN (SELECT ${keys}, starts FROM ${stored} WHERE ${isOpen(history, "ends")}) USING (${keys}, starts)`;
}

async function periodOf(session: SqlSession, history: History, rows: string): Promise<Period | undefined> {
  const open = isOpen(history, "ends");
  const { earliest, latest, endless } = await session.one<{
    earliest: string | null;
    latest: string;
    endless: boolean;
  }>(`
    SELECT CAST(min(starts) AS VARCHAR) AS earliest, CAST(max(ends) AS VARCHAR) AS latest, bool_or(${open}) AS endless
    FROM (${rows})`);
  if (earliest === null) return undefined;
  const timeOf = (text: string): Time | undefined => parseValue(history.timeType, text) as Time | undefined;
  return { first: required(timeOf(earliest), "a start"), last: endless ? undefined : timeOf(latest) };
}

/**
 * Each list selects files that may hold such closed versions. The second adds none in a valid table: it is for a
 * version that ends before it starts, which would otherwise be stored twice by the load that corrects it.
 */
function closedFilters(history: History, { first, last }: Period): RangeFilter[][] {
  const reversed = [
    { fieldId: history.validFrom.id, min: first, max: last },
    { fieldId: history.validTo.id, max: first },
  ];
  return [periodFilters(history, first, last), reversed];
}

function meets(history: History, starts: string, ends: string, nextStarts: string): string {
  return `(${starts} = ${nextStarts} OR ${isOpen(history, ends)} OR ${reaches(history, ends, nextStarts)})`;
}

/** A stored version sorts just before the source's row with its start. */
function selectFindings(history: History, versions: string): string {
  return `SELECT * FROM (
      SELECT *, lead(starts) OVER line AS next_starts, lead(ends) OVER line AS next_ends,
        lead(address) OVER line AS next_address
      FROM ${versions} WINDOW line AS (PARTITION BY ${keyNames(history)} ORDER BY starts, address DESC)
    ) WHERE next_starts IS NOT NULL AND ${meets(history, "starts", "ends", "next_starts")}`;
}

export interface Validation extends Load, Versions {
  /** Whether an open row may replace a closed version. */
  readonly mayReopen: boolean;
  /** Derived versions were compared with the stored ones, and only those that differ are here. */
  readonly isDerived: boolean;
}

export type FindingKind = "replaced" | "sameEnd" | "repeated" | "storedTwice" | "reopened" | "overlap";

/** Conditions on findings. */
export function findingKinds({
  history,
  isStored,
}: Pick<Validation, "history" | "isStored">): Record<FindingKind, string> {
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

function sameValues({ run, history, target }: Load): string {
  const narrowIds = narrowColumns(history).map((field) => field.id);
  const terms = target.schema.fields
    .filter((field) => !narrowIds.includes(field.id))
    .map(({ name, type }) =>
      ["kept", "sent"]
        .map((row) => run.engine.dialect.comparable(`${row}.${quoteName(name)}`, type))
        .join(" IS NOT DISTINCT FROM "),
    );
  return terms.join(" AND ") || "true";
}

export function mergeRules(load: Load): MergeRules {
  const { run, history } = load;
  return {
    openFilter: openFilter(history),
    reachingBack: (touched, stored) => reachingBack(history, touched, stored),
    periodOf: (rows) => periodOf(run.engine, history, rows),
    closedFilters: (period) => closedFilters(history, period),
    meets: (...versions) => meets(history, ...versions),
    findings: (versions) => selectFindings(history, versions),
    replaced: (isStored) => findingKinds({ history, isStored }).replaced,
    sameValues: sameValues(load),
  };
}
