import { quoteText } from "../engine/sql.ts";
import type { DataFile, ScanFile } from "../iceberg/types.ts";
import { ADDRESS, fileNumberSql, type RowSet } from "../tablefiles/address.ts";
import type { Load } from "./context.ts";
import type { LoadResult } from "./options.ts";
import { probe } from "./probe.ts";
import type { Staged } from "./stage.ts";
import { dropUnchanged } from "./unchanged.ts";
import { findingKinds, validate } from "./validate.ts";
import { closeWorkspace, openWorkspace, type Workspace } from "./workspace.ts";

/** A valid change: the table gains the staged files, and both lose the dropped rows. */
export interface Plan {
  readonly rows: LoadResult["rows"];
  readonly staged: readonly DataFile[];
  /** The stored files that lose rows. */
  readonly stored: readonly ScanFile[];
  readonly dropped: RowSet;
}

async function exportDropped(work: Workspace): Promise<RowSet> {
  const { run, session, numberOf } = work;
  const path = run.scratchPath(".parquet");
  const addresses = `SELECT address FROM dropped UNION ALL SELECT address FROM findings WHERE ${findingKinds(work).replaced}`;
  await session.run(`COPY (SELECT address AS ${ADDRESS} FROM (${addresses}) ORDER BY 1) TO ${quoteText(path)}
    (FORMAT parquet, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0)`);
  const counts = await session.all<{ number: number; total: bigint }>(
    `SELECT ${fileNumberSql("address")} AS number, count(*) AS total FROM (${addresses}) GROUP BY ALL`,
  );
  const byNumber = new Map(counts.map(({ number, total }) => [number, Number(total)]));
  return { path, numberOf, countIn: (file) => byNumber.get(numberOf(file)) ?? 0 };
}

async function distinctDeletes({ session, staged }: Workspace): Promise<number> {
  if (!staged.deletes) return 0;
  const { total } = await session.one<{ total: bigint }>(
    "SELECT count(*) AS total FROM (SELECT DISTINCT * FROM deletes)",
  );
  return Number(total);
}

/** Holds the staged rows against the table, and refuses them or says what changes. */
export async function plan(load: Load, staged: Staged): Promise<Plan> {
  const { run } = load;
  const work = await openWorkspace(load, staged);
  if (load.base) await run.stage("probe", (stage) => probe(work, stage));

  return run.stage("validate", async (stage) => {
    const { deleted, sameEnd, ...found } = await validate(work, stage);
    const equal = sameEnd > 0 ? await dropUnchanged(work) : 0;
    const deleteRows = staged.deletes?.rows ?? 0;
    const deletes = await distinctDeletes(work);
    const repeats = found.dropped - deleted;
    const dropped = await exportDropped(work);
    await closeWorkspace(work);
    return {
      rows: {
        read: staged.versions + deleteRows,
        added: staged.versions - repeats - found.replaced,
        replaced: found.replaced - equal,
        deleted,
        unchanged: equal + Math.max(0, deletes - deleted),
        duplicates: repeats + deleteRows - deletes,
      },
      staged: staged.files,
      stored: work.files.slice(staged.files.length).filter(({ file }) => dropped.countIn(file) > 0),
      dropped,
    };
  });
}
