import { required } from "../../../errors.ts";
import type { DataFile, ScanFile } from "../../../iceberg/types.ts";
import { decodeValue } from "../../../iceberg/values.ts";
import { type Stage, startPart } from "../../context.ts";
import { namingDamage } from "../../damage.ts";
import type { Check, RowCounts, VersionColumns, Versions } from "../../merge.ts";
import { narrow } from "../../narrow.ts";
import { countRows } from "../../session.ts";
import { ADDRESS, quoteName, quoteText } from "../../sql.ts";
import { fileNumberSql, type RowSet } from "../address.ts";
import { JOINS_AS_WRITTEN } from "../database.ts";
import { inBatches, suspectsOf } from "../fetch.ts";
import { locateRows } from "../locate.ts";
import { selectRows } from "../select.ts";
import { exportHeirs } from "./heirs.ts";
import { selectStaged, type Workspace } from "./workspace.ts";

/** A valid change: the table gains the staged files, and both lose the dropped rows. */
export interface FileChange {
  readonly rows: RowCounts;
  readonly staged: readonly DataFile[];
  /** The stored files that lose rows. */
  readonly stored: readonly ScanFile[];
  readonly dropped: RowSet;
  /** Format v3: the staged rows that keep the row id of a stored one. */
  readonly heirs: RowSet | undefined;
}

function holdsOpenAlone({ validTo: { id }, timeType, openEnd }: VersionColumns, file: DataFile): boolean {
  if (openEnd === null) return file.null_value_counts.get(id) === file.record_count;
  return [file.lower_bounds.get(id), file.upper_bounds.get(id)].every(
    (bound) => bound && decodeValue(timeType, bound) === openEnd,
  );
}

/**
 * With nothing stored, most loads have no findings at all, and a sort with a streaming window shows that in a fraction
 * of the time. Where all rows are open, the keys alone do. Once a range has a finding, the rest are not tried.
 */
async function slicesToSearch(work: Workspace): Promise<readonly string[]> {
  const { run, history, target, staged, keys, slices } = work;
  if (work.base || slices.length === 1) return slices;
  const incoming = narrow(history, selectStaged(target.schema.fields, staged.files));
  const sameKey = keys.split(", ").map((key) => `${key} = lag(${key}) OVER ()`);
  const meets = work.rules.meets("lag(starts) OVER ()", "lag(ends) OVER ()", "starts");
  const allOpen = staged.files.every((file) => holdsOpenAlone(history, file));
  const [columns, order, finding] = allOpen
    ? [keys, keys, sameKey]
    : [`${keys}, starts, ends`, `${keys}, starts`, [...sameKey, meets]];
  let found = false;
  const needed = await run.duckdb.sideBySide(slices, async (slice, session) => {
    if (found) return true;
    const rows = await session.all(`SELECT 1 FROM (
      SELECT ${finding.join(" AND ")} AS finding FROM (SELECT ${columns} FROM (${incoming}) WHERE ${slice} ORDER BY ${order})
    ) WHERE finding LIMIT 1`);
    found ||= rows.length > 0;
    return rows.length > 0;
  });
  await work.session.run(JOINS_AS_WRITTEN);
  const suspect = slices.filter((_, index) => needed[index]);
  return suspect.length > 0 ? suspect : ["false"];
}

async function collectFindings(work: Workspace, slices: readonly string[], stage: Stage | undefined): Promise<void> {
  const { session, rules, staged } = work;
  const anyDropped = (await countRows(session, "dropped")) > 0;
  const rowsBy = (slice: number): number => Math.round((staged.versions * slice) / slices.length);
  for (const [index, slice] of slices.entries()) {
    const done = startPart(stage);
    const versions = `(SELECT * FROM related WHERE ${slice} UNION ALL SELECT * FROM incoming WHERE ${slice})
      ${anyDropped ? "ANTI JOIN dropped USING (address)" : ""}`;
    const into = index === 0 ? "CREATE OR REPLACE TABLE findings AS" : "INSERT INTO findings";
    await session.run(`${into} ${rules.findings(versions)}`);
    const rows = rowsBy(index + 1) - rowsBy(index);
    done(`key range ${index + 1} of ${slices.length}`, rows);
  }
}

/** Drops the source's rows that equal the stored version which they are paired with, and returns how many. */
async function dropUnchanged(work: Workspace, pairs: string): Promise<number> {
  const { run, session, target } = work;
  const numbers = await session.all<{ number: number }>(
    `SELECT DISTINCT ${fileNumberSql("address")} AS number FROM (${pairs}) ORDER BY 1`,
  );
  const files = numbers.map(({ number }) => ({ file: required(work.files[number], "a file").file, deletes: [] }));
  // The addresses decide, but only a join on the key skips row groups.
  const isFew = work.wanted.filters.some(({ oneOf }) => oneOf);
  const sameKey = isFew
    ? work.history.key.map(({ name }, index) => `AND stored.${quoteName(name)} = pairs.k${index}`)
    : [];

  await session.run("CREATE OR REPLACE TABLE unchanged (address BIGINT)");
  const { wanted } = await locateRows(run, files, work.history.key, work.wanted);
  for await (const batch of inBatches(run, files, undefined, wanted)) {
    const stored = await selectRows(session, target.metadata, target.schema.fields, batch, work.numberOf);
    await namingDamage(session, suspectsOf(batch), () =>
      session.run(`INSERT INTO unchanged SELECT sent.${ADDRESS} FROM incoming_rows AS sent JOIN (
          SELECT stored.*, pairs.next_address AS ${ADDRESS}_sent FROM (${stored}) AS stored
          JOIN (${pairs}) AS pairs ON stored.${ADDRESS} = pairs.address ${sameKey.join(" ")}
        ) AS kept ON sent.${ADDRESS} = kept.${ADDRESS}_sent
        WHERE ${work.rules.sameValues}`),
    );
  }
  const total = await countRows(session, "unchanged");
  await session.run(`
    INSERT INTO dropped FROM unchanged;
    DELETE FROM findings WHERE next_address IN (FROM unchanged);
    DROP TABLE unchanged`);
  return total;
}

/** Rows are taken out by listing their addresses in `dropped`. */
function versionsIn(work: Workspace): Versions {
  const { session, staged, keys } = work;
  let slices: readonly string[] | undefined;
  return {
    isStored: work.isStored,
    counts: { versions: staged.versions, deletes: staged.deletes?.rows ?? 0 },
    incoming: "incoming",
    incomingRows: "incoming_rows",
    deletes: "deletes",
    async dropDeleted(): Promise<number> {
      await session.run(`INSERT INTO dropped SELECT address FROM related SEMI JOIN deletes USING (${keys}, starts)`);
      return countRows(session, "dropped");
    },
    async dropLosers(repeated, winners): Promise<void> {
      await session.run(
        `INSERT INTO dropped SELECT ${ADDRESS} FROM ${repeated.name} ANTI JOIN ${winners.name} USING (${ADDRESS})`,
      );
      await repeated.release();
      await winners.release();
    },
    async findings(stage): Promise<string> {
      slices ??= await slicesToSearch(work);
      await collectFindings(work, slices, stage);
      return "findings";
    },
    dropUnchanged: (pairs) => dropUnchanged(work, pairs),
  };
}

async function exportDropped(work: Workspace): Promise<RowSet> {
  const { run, session, numberOf } = work;
  const path = run.scratchPath(".parquet");
  const addresses = `SELECT address FROM dropped UNION ALL SELECT address FROM findings WHERE ${work.rules.replaced(work.isStored)}`;
  await session.run(`COPY (SELECT address AS ${ADDRESS} FROM (${addresses}) ORDER BY 1) TO ${quoteText(path)}
    (FORMAT parquet, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0)`);
  const counts = await session.all<{ number: number; total: bigint }>(
    `SELECT ${fileNumberSql("address")} AS number, count(*) AS total FROM (${addresses}) GROUP BY ALL`,
  );
  const byNumber = new Map(counts.map(({ number, total }) => [number, Number(total)]));
  return { path, numberOf, countIn: (file) => byNumber.get(numberOf(file)) ?? 0 };
}

export function validate(work: Workspace, check: Check): Promise<FileChange> {
  return work.run.stage("validate", async (stage) => {
    const rows = await check(versionsIn(work), stage);
    const dropped = await exportDropped(work);
    const heirs = await exportHeirs(work);
    // Gives the memory back, for the workers that come next.
    await work.session.run("DROP TABLE related; DROP TABLE findings; DROP TABLE dropped");
    const staged = work.staged.files;
    const stored = work.files.slice(staged.length).filter(({ file }) => dropped.countIn(file) > 0);
    return { rows, staged, stored, dropped, heirs };
  });
}
