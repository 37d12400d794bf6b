import type { RowCounts } from "../engine/merge.ts";
import { identityColumns, keyNames, namedIdentity, namedKeys } from "../engine/narrow.ts";
import { countRows, countWhere, grouping } from "../engine/session.ts";
import { ADDRESS, nameList, quoteName } from "../engine/sql.ts";
import { isOpen } from "../history/conditions.ts";
import type { Stage } from "../run/run.ts";
import { type Rule, refuseAny } from "./refusal.ts";
import { type FindingKind, findingKinds, type Validation } from "./rules.ts";

/** Refuses a source that both deletes a version and delivers it. */
async function refuseDeletedAndDelivered(work: Validation): Promise<void> {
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
async function dropDuplicates(work: Validation, findings: string): Promise<number> {
  const { history, target } = work;
  const { engine } = work.run;
  const { fields } = target.schema;
  const [names, identity] = [nameList(fields), nameList(identityColumns(history))];
  const allButEnd = fields
    .filter((field) => field.id !== history.validTo.id && field.id !== history.currentFlag?.id)
    .map(({ name, type }) => engine.dialect.comparable(quoteName(name), type));
  const quoted = fields.map(({ name, type }) => ({ name: quoteName(name), type }));
  const alike = grouping(engine.dialect, quoted);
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

/** Without `--drop`, the table would gain the marker as a column. */
const AS_DELETE = "with a marker column that --delete-when tests and --drop leaves out";

interface Findings {
  readonly relation: string;
  readonly counts: Record<FindingKind, number>;
}

async function find(work: Validation, stage?: Stage): Promise<Findings> {
  const relation = await work.findings(stage);
  return { relation, counts: await countWhere(work.run.engine, `SELECT * FROM ${relation}`, findingKinds(work)) };
}

function refuseFindings(work: Validation, findings: Findings, kind: FindingKind, rule: Rule): Promise<void> {
  const { run, history } = work;
  const version = (prefix: string): string =>
    run.engine.dialect.struct([
      [history.validFrom.name, `${prefix}starts`],
      [history.validTo.name, `${prefix}ends`],
      ["(in)", `CASE WHEN ${work.isStored(`${prefix}address`)} THEN 'table' ELSE 'source' END`],
    ]);
  const offenders = `SELECT ${namedKeys(history)}, ${version("")} AS "(version)", ${version("next_")} AS "(conflicts with)"
    FROM ${findings.relation} WHERE ${findingKinds(work)[kind]}`;
  return refuseAny(work, rule, offenders);
}

async function overlapRemedy(work: Validation, findings: Findings): Promise<string> {
  const { run, history, base } = work;
  const { touching, stored } = await run.engine.one<{ touching: boolean; stored: boolean }>(`
    SELECT bool_and(ends IS NOT DISTINCT FROM next_starts) AS touching,
      bool_or(${work.isStored("address")} AND ${work.isStored("next_address")}) AS stored
    FROM ${findings.relation} WHERE ${findingKinds(work).overlap}`);
  if (stored) return "The table's own versions overlap already. List them with scd2 check, and correct them first.";
  if (touching && history.endBound === "inclusive") {
    const step = history.timeType === "date" ? "a day" : "a microsecond";
    // Ends that are stored already would mean something else under another bound.
    const remedy = base
      ? `The table was built without --end-bound exclusive, so end each version ${step} earlier.`
      : "If ends are exclusive, add --end-bound exclusive.";
    return `Each ends just where the next starts. ${remedy}`;
  }
  return base
    ? `With a new version, send the one before it, closed. To correct a start, also send the old version ${AS_DELETE}.`
    : "Close each version before its key's next one starts. If these are different records, --key lacks a column.";
}

async function refuseConflicts(work: Validation, findings: Findings): Promise<void> {
  const { counts } = findings;
  if (counts.storedTwice > 0) {
    await refuseFindings(work, findings, "storedTwice", {
      broken: "the table already holds a version more than once",
      remedy:
        "Check that --key is right. If it is, remove all copies in a load of --kind versions: send the version " +
        `${AS_DELETE}. Then load the right one.`,
    });
  }
  if (counts.reopened > 0 && !work.mayReopen) {
    await refuseFindings(work, findings, "reopened", {
      broken: "an open row would reopen a closed version",
      remedy: "This is usually an old increment sent again. If it is meant, add --allow-reopen.",
    });
  }
  if (counts.overlap > 0) {
    const remedy = await overlapRemedy(work, findings);
    await refuseFindings(work, findings, "overlap", { broken: "versions of one key would overlap", remedy });
  }
}

/** Refuses a load that would leave an invalid history, or says what becomes of the source's rows. */
export async function validate(work: Validation, stage: Stage): Promise<RowCounts> {
  const { run, counts } = work;
  let [deleted, distinctDeletes, repeats] = [0, 0, 0];
  if (counts.deletes > 0) {
    await refuseDeletedAndDelivered(work);
    deleted = await work.dropDeleted();
    distinctDeletes = await countRows(run.engine, `(SELECT DISTINCT * FROM ${work.deletes})`);
  }

  stage.expect(counts.versions);
  let findings = await find(work, stage);
  if (findings.counts.repeated > 0) {
    repeats = await dropDuplicates(work, findings.relation);
    findings = await find(work);
  }
  await refuseConflicts(work, findings);

  // Only a row with the stored end can equal its version, so a load that closes versions reads no other columns.
  const { replaced, sameEnd } = findings.counts;
  const pairs = `SELECT * FROM ${findings.relation} WHERE ${findingKinds(work).sameEnd}`;
  const equal = sameEnd > 0 && !work.isDerived ? await work.dropUnchanged(pairs) : 0;
  return {
    read: counts.versions + counts.deletes,
    added: counts.versions - repeats - replaced,
    replaced: replaced - equal,
    deleted,
    unchanged: equal + Math.max(0, distinctDeletes - deleted),
    duplicates: repeats + counts.deletes - distinctDeletes,
  };
}
