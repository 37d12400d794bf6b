import { JOINS_AS_WRITTEN } from "../engine/duckdb.ts";
import { quoteName } from "../engine/sql.ts";
import { isOpen, reaches } from "../history/conditions.ts";
import type { Stage } from "../run/run.ts";
import { secondsSince } from "../run/stages.ts";
import { dropDuplicates, refuseDeletedAndDelivered } from "./duplicates.ts";
import { type Rule, refuseAny } from "./refusal.ts";
import { namedKeys, narrow, selectStaged, type Workspace } from "./workspace.ts";

/** Conditions on `findings`. Within a key, a stored version sorts just before the source's row with its start. */
export function findingKinds(
  work: Workspace,
): Record<"replaced" | "sameEnd" | "repeated" | "storedTwice" | "reopened" | "overlap", string> {
  const { history } = work;
  const [stored, nextStored] = [work.isStored("address"), work.isStored("next_address")];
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

export type FindingCounts = Record<keyof ReturnType<typeof findingKinds> | "dropped", number>;

/**
 * With nothing stored, only a repeated key can break a rule, and sorting keys alone shows in a third of the time which
 * ranges have one. Initial rows are often all open; once a range shows that these are not, the rest are not tried.
 */
async function slicesToLineUp(work: Workspace): Promise<readonly string[]> {
  const { run, history, target, staged, keys, slices } = work;
  if (work.base || slices.length === 1) return slices;
  const incoming = narrow(history, selectStaged(target.schema.fields, staged.files));
  let repeats = false;
  const needed = await run.engine.sideBySide(slices, async (slice, session) => {
    if (repeats) return true;
    const found = await session.all(`SELECT 1 FROM (
      SELECT key = lag(key) OVER () AS repeated FROM (SELECT (${keys}) AS key FROM (${incoming}) WHERE ${slice} ORDER BY ${keys})
    ) WHERE repeated LIMIT 1`);
    repeats ||= found.length > 0;
    return found.length > 0;
  });
  await work.session.run(JOINS_AS_WRITTEN);
  return slices.filter((_, index) => needed[index]);
}

/** Lines up each key's versions, stored and new, and keeps those that meet their successor. */
async function collectFindings(
  work: Workspace,
  slices: readonly string[],
  anyDropped: boolean,
  onSlice?: (seconds: number) => void,
): Promise<FindingCounts> {
  const { session, history, keys } = work;
  for (const [index, slice] of slices.entries()) {
    const start = performance.now();
    await session.run(`${index === 0 ? "CREATE OR REPLACE TABLE findings AS" : "INSERT INTO findings"}
      SELECT *, lead(starts) OVER line AS next_starts, lead(ends) OVER line AS next_ends,
        lead(address) OVER line AS next_address
      FROM (SELECT * FROM related WHERE ${slice} UNION ALL SELECT * FROM incoming WHERE ${slice})
      ${anyDropped ? "ANTI JOIN dropped USING (address)" : ""}
      WINDOW line AS (PARTITION BY ${keys} ORDER BY starts, address DESC)
      QUALIFY next_starts IS NOT NULL
        AND (starts = next_starts OR ${isOpen(history, "ends")} OR ${reaches(history, "ends", "next_starts")})`);
    onSlice?.(secondsSince(start));
  }
  const counts = Object.entries(findingKinds(work)).map(([kind, is]) => `count(*) FILTER (${is})::DOUBLE AS "${kind}"`);
  return session.one(`SELECT ${counts.join(", ")}, (SELECT count(*) FROM dropped)::DOUBLE AS dropped FROM findings`);
}

function refuseFindings(work: Workspace, condition: string, rule: Rule): Promise<void> {
  const { history } = work;
  const version = (prefix: string): string => `{
    ${quoteName(history.validFrom.name)}: ${prefix}starts, ${quoteName(history.validTo.name)}: ${prefix}ends,
    '(in)': CASE WHEN ${work.isStored(`${prefix}address`)} THEN 'table' ELSE 'source' END}`;
  const offenders = `SELECT ${namedKeys(history)}, ${version("")} AS "(version)", ${version("next_")} AS "(conflicts with)"
    FROM findings WHERE ${condition}`;
  return refuseAny(work.run, work.session, history, rule, offenders);
}

async function overlapRemedy(work: Workspace, overlap: string): Promise<string> {
  const { history, session } = work;
  const { touching } = await session.one<{ touching: boolean }>(
    `SELECT bool_and(ends IS NOT DISTINCT FROM next_starts) AS touching FROM findings WHERE ${overlap}`,
  );
  return touching && history.endBound === "inclusive"
    ? "Each ends just where the next starts. If ends are exclusive, build the table with --end-bound exclusive."
    : "With a new version, send the one before it, closed. To correct a start, remove the old version with --delete-when.";
}

/** Refuses a load that would leave an invalid history. Leaves deleted versions and duplicates in `dropped`. */
export async function validate(work: Workspace, stage: Stage): Promise<FindingCounts & { deleted: number }> {
  const { session, staged, keys } = work;
  const kinds = findingKinds(work);
  let deleted = 0;
  if (staged.deletes) {
    await refuseDeletedAndDelivered(work);
    await session.run(`INSERT INTO dropped SELECT address FROM related SEMI JOIN deletes USING (${keys}, starts)`);
    ({ deleted } = await session.one<{ deleted: number }>("SELECT count(*)::DOUBLE AS deleted FROM dropped"));
  }

  stage.expect(staged.versions);
  const suspect = await slicesToLineUp(work);
  const slices = suspect.length > 0 ? suspect : ["false"];
  let done = 0;
  let counts = await collectFindings(work, slices, deleted > 0, (seconds) => {
    const rowsBy = (slice: number): number => Math.round((staged.versions * slice) / slices.length);
    done += 1;
    stage.done({
      name: `key range ${done} of ${slices.length}`,
      rows: rowsBy(done) - rowsBy(done - 1),
      bytes: 0,
      seconds,
    });
  });
  if (counts.repeated > 0) {
    await dropDuplicates(work);
    counts = await collectFindings(work, slices, true);
  }

  if (counts.storedTwice > 0) {
    await refuseFindings(work, kinds.storedTwice, {
      broken: "the table already holds a version more than once",
      remedy: "Check that --key is right. If it is, remove the version with --delete-when, and load it again.",
    });
  }
  if (counts.reopened > 0 && !work.options.allowReopen) {
    await refuseFindings(work, kinds.reopened, {
      broken: "an open row would reopen a closed version",
      remedy: "This is usually an old increment sent again. If it is meant, add --allow-reopen.",
    });
  }
  if (counts.overlap > 0) {
    const remedy = await overlapRemedy(work, kinds.overlap);
    await refuseFindings(work, kinds.overlap, { broken: "versions of one key would overlap", remedy });
  }
  return { ...counts, deleted };
}
