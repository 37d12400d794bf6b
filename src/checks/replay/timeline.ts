// Puts all that was ever said of each key into one line, from its first statement to its last.

import { nameList, unionAll } from "../../engine/sql.ts";
import type { Field } from "../../iceberg/types.ts";
import type { Audit } from "../audit.ts";
import { ordering } from "./order.ts";
import type { Plan } from "./plan.ts";
import { keptName, scopeName, statement, statementColumns } from "./statements.ts";

export interface Replay {
  readonly audit: Audit;
  readonly plan: Plan;
  /** A relation of the statements that speak of every key. Undefined if there are none. */
  readonly sweeps: string | undefined;
  /** The values that some statement keeps. */
  readonly kept: readonly Field[];
  /** SQL for the time of the earliest row of a feed's initial copy. Undefined if there is none. */
  readonly firstCopy: string | undefined;
}

export const SO_FAR = "ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW";

/** The columns in which two statements agree if one repeats the other. */
export function identityOf({ columns }: Audit, { order }: Plan): string {
  return [columns.key, "happened", "is_event", "turn", ...order.map(({ name }) => name)].join(", ");
}

function sweepColumns({ scope, order }: Plan): string[] {
  return [
    "happened",
    "is_event",
    "turn",
    "txn",
    "is_scoped",
    ...scope.map(scopeName),
    ...order.map(({ name }) => name),
  ];
}

/** A SELECT of the statements that speak of every key, among all. */
export function selectSweeps(plan: Plan, statements: string): string {
  return `SELECT DISTINCT ${sweepColumns(plan).join(", ")} FROM ${statements} WHERE act = 'sweep' OR is_whole`;
}

/** An event that was sent again may have columns that it lacked at first. */
function withoutRepeats({ audit, plan }: Replay, statements: string): string {
  const fullest = ["lacks", ...plan.values.map(keptName)].join(", ");
  return `SELECT ${[...statementColumns(audit, plan).keys()].join(", ")} FROM (
      SELECT *, row_number() OVER (PARTITION BY ${identityOf(audit, plan)} ORDER BY ${fullest}) AS repetition
      FROM ${statements}
    ) WHERE repetition = 1`;
}

/** Each key gets its own copy of the sweeps. In a log, even one before its first event may delay that event. */
function sweepsByKey({ audit, plan, sweeps }: Replay, said: string): string {
  const { key } = audit.columns.history;
  const given = [
    ...key.map(({ name }) => [name, `k.${name}`] as const),
    ...sweepColumns(plan).map((name) => [name, `s.${name}`] as const),
  ];
  const select = (scope: readonly Field[]): string => {
    const by = [...new Set([...key, ...scope].map(({ name }) => name))].join(", ");
    const conditions = [
      `s.is_scoped = ${scope.length > 0}`,
      ...scope.map((field) => `s.${scopeName(field)} IS NOT DISTINCT FROM k.${field.name}`),
      ...(plan.followsLog ? [] : ["s.happened >= k.since"]),
    ];
    // Where a snapshot has the key, that row says all.
    const itsRow = [...key.map(({ name }) => `r.${name} = k.${name}`), "r.happened = s.happened", "r.turn = s.turn"];
    return `SELECT ${statement(audit, plan, given)}
      FROM (SELECT ${by}, min(happened) AS since FROM ${said} GROUP BY ${by}) AS k
      JOIN ${sweeps} AS s ON ${conditions.join(" AND ")}
      ANTI JOIN (SELECT * FROM ${said} WHERE NOT is_event) AS r ON ${itsRow.join(" AND ")} AND r.is_event = s.is_event`;
  };
  return plan.scope.length === 0 ? select([]) : unionAll([select([]), select(plan.scope)]);
}

/** Adds `n`, the place of each statement in its key's line, and the time that it `counts_at`. */
function numbered(replay: Replay, rows: string): string {
  const { audit, plan } = replay;
  const { key } = audit.columns;
  const kin = `${key}, is_event`;
  const { select, by } = ordering(audit.run.engine.dialect, plan.order, plan.followsLog ? kin : `${kin}, happened`);
  const ranked = `(SELECT ${["*", ...select].join(", ")} FROM ${rows})`;
  const place = (within: string, ...terms: string[]): string =>
    `row_number() OVER (PARTITION BY ${within} ORDER BY ${terms.join(", ")})`;
  const position = ["turn", ...by, "act <> 'sweep'"];
  if (!plan.followsLog) {
    return `SELECT *, happened AS counts_at, ${place(key, "happened", "is_event", ...position)} AS n FROM ${ranked}`;
  }
  const step = place(kin, "CASE WHEN NOT is_event THEN happened END", ...position, "NOT is_copy", "happened");
  return `SELECT *, ${place(key, "counts_at", "is_event", "phase", "step")} AS n
    FROM (${onTheClock(replay, `(SELECT *, ${step} AS step FROM ${ranked})`)})`;
}

/** SQL, 0 or 1: the rows of the initial copy come before their key's changes, and those of a later copy do not. */
function phaseOf({ audit, firstCopy }: Replay): string {
  if (firstCopy === undefined) return "1";
  const { key } = audit.columns;
  const earliest = (condition: string): string =>
    `min(CASE WHEN ${condition} THEN happened END) OVER (PARTITION BY ${key}, is_event ORDER BY step ${SO_FAR})`;
  const isLater = `${earliest(`NOT is_copy AND (act = 'sweep' OR happened >= ${firstCopy})`)} <= happened
    OR ${earliest("NOT is_copy")} < happened - INTERVAL 24 HOURS
    OR (${earliest("NOT is_copy")} <= happened AND ${earliest("is_copy")} < happened)`;
  return `CASE WHEN NOT is_copy OR ${isLater} THEN 1 ELSE 0 END`;
}

/**
 * Adds `counts_at` and `phase` to a log, whose order is `step`. Each transaction counts at least a microsecond after the
 * one before it: so the n-th counts at the latest of the times so far, each plus a microsecond for each one since.
 */
function onTheClock(replay: Replay, rows: string): string {
  const along = `PARTITION BY ${replay.audit.columns.key}, is_event ORDER BY phase, step`;
  const continues = `happened = lag(happened) OVER (${along}) AND txn IS NOT DISTINCT FROM lag(txn) OVER (${along})`;
  const { micros, fromMicros } = replay.audit.run.engine.dialect;
  const raised = fromMicros(`max(${micros("happened")} - tick) OVER (${along} ${SO_FAR}) + tick`, replay.plan.timeType);
  return `
    SELECT *, if(is_event, ${raised}, happened) AS counts_at FROM (
      SELECT *, CAST(sum(begins) OVER (${along} ${SO_FAR}) AS BIGINT) AS tick FROM (
        SELECT *, CASE WHEN ${continues} THEN 0 ELSE 1 END AS begins
        FROM (SELECT *, ${phaseOf(replay)} AS phase FROM ${rows})
      )
    )`;
}

/** SQL: `value` in the latest statement so far that meets the condition. */
function latest({ run, columns }: Audit, value: string, condition: string): string {
  const { struct, lastPresent } = run.engine.dialect;
  return `(${lastPresent(`CASE WHEN ${condition} THEN ${struct([["held", value]])} END`)} OVER (PARTITION BY ${columns.key} ORDER BY n ${SO_FAR})).held`;
}

/** A scoped snapshot closes only the keys that are in its scope at the time. */
function withinScope({ audit, plan }: Replay, rows: string): string {
  if (plan.scope.length === 0) return `SELECT * FROM ${rows}`;
  const covers = plan.scope.map(
    (field) => `${latest(audit, field.name, "act = 'row'")} IS NOT DISTINCT FROM ${scopeName(field)}`,
  );
  return `SELECT * FROM (SELECT *, ${covers.join(" AND ")} AS covers FROM ${rows})
    WHERE act <> 'sweep' OR NOT is_scoped OR covers`;
}

/**
 * The WITH list that ends in `line`: for a relation of statements about single keys, each key's statements numbered by
 * `n`, with the values that they keep filled in, and the time that each `counts_at`.
 */
export function withLine(replay: Replay, statements: string): string {
  const { audit, plan, sweeps, kept } = replay;
  const values = plan.values.map((field) =>
    kept.includes(field) ? `${latest(audit, field.name, `NOT ${keptName(field)}`)} AS ${field.name}` : field.name,
  );
  const others = ["n", "act", "is_event", "turn", "happened", "counts_at", "changed"];
  return `WITH said AS (${withoutRepeats(replay, statements)}),
    swept AS (SELECT * FROM said ${sweeps ? `UNION ALL ${sweepsByKey(replay, "said")}` : ""}),
    numbered AS (${numbered(replay, "swept")}),
    scoped AS (${withinScope(replay, "numbered")}),
    line AS (SELECT ${[nameList([...audit.columns.history.key, ...plan.order]), ...values, ...others].join(", ")} FROM scoped)`;
}
