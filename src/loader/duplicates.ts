import { grouping } from "../engine/aggregates.ts";
import { identityColumns, keyNames, namedIdentity } from "../engine/narrow.ts";
import { ADDRESS, nameList, quoteName } from "../engine/sql.ts";
import { isOpen } from "../history/conditions.ts";
import { refuseAny } from "./refusal.ts";
import { findingKinds, type Validation } from "./rules.ts";

/** Refuses a source that both deletes a version and delivers it. */
export async function refuseDeletedAndDelivered(work: Validation): Promise<void> {
  const { history, incoming, deletes } = work;
  const rule = {
    broken: "a version is repeated: one row deletes it, and another delivers it",
    remedy: "To replace a version, send it without the row that deletes it.",
  };
  const offenders = `SELECT ${namedIdentity(history)}
    FROM ${incoming} SEMI JOIN ${deletes} USING (${keyNames(history)}, starts)`;
  await refuseAny(work, rule, offenders);
}

/**
 * Settles the versions that the findings show more than once in the source, and counts the rows that go. Equal rows
 * collapse, and a closed row wins over an open one that is otherwise equal. Anything else is refused.
 */
export async function dropDuplicates(work: Validation, findings: string): Promise<number> {
  const { history, target } = work;
  const { engine } = work.run;
  const { fields } = target.schema;
  const [names, identity] = [nameList(fields), nameList(identityColumns(history))];
  const allButEnd = fields
    .filter((field) => field.id !== history.validTo.id)
    .map(({ name, type }) => engine.dialect.comparable(quoteName(name), type));
  const alike = grouping(
    engine.dialect,
    fields.map(({ name, type }) => ({ name: quoteName(name), type })),
  );
  const repeated = await engine.keep(
    `SELECT * FROM ${work.incomingRows}
    SEMI JOIN (SELECT ${namedIdentity(history)} FROM ${findings} WHERE ${findingKinds(work).repeated}) USING (${identity})`,
  );
  const winners = await engine.keep(
    `SELECT ${names}, ${ADDRESS} FROM (
      SELECT *, count(*) OVER (PARTITION BY ${allButEnd.join(", ")}) AS ${ADDRESS}_ends
      FROM (SELECT ${alike.select}, min(${ADDRESS}) AS ${ADDRESS} FROM ${repeated.name} GROUP BY ${alike.by})
    ) WHERE NOT ${isOpen(history)} OR ${ADDRESS}_ends = 1`,
  );
  const rule = {
    broken: "a version is repeated with different values",
    remedy: "Send one row for each key and start. If these are different records, --key lacks a column.",
  };
  const offenders = `SELECT ${names}
    FROM (SELECT *, count(*) OVER (PARTITION BY ${identity}) AS ${ADDRESS}_rivals FROM ${winners.name})
    WHERE ${ADDRESS}_rivals > 1`;
  await refuseAny(work, rule, offenders);
  const { losers } = await engine.one<{ losers: bigint }>(
    `SELECT (SELECT count(*) FROM ${repeated.name}) - (SELECT count(*) FROM ${winners.name}) AS losers`,
  );
  await work.dropLosers(repeated, winners);
  return Number(losers);
}
