import type { LoadResult } from "../loader/options.ts";
import { type PulledFile, readRows } from "../sources/databases/read-rows.ts";
import type { Relation } from "../sources/databases/relation.ts";
import { hwmOf } from "./hwm.ts";
import type { Job } from "./job.ts";
import { fromLatestPosition, loadBatch, readBatch } from "./load.ts";

/** Conditions that cover the whole relation. The last window has no end, and rows without a value have their own. */
async function* windowsOf(job: Job, relation: Relation): AsyncGenerator<string> {
  const hwm = hwmOf(job, relation);
  let after: bigint | undefined;
  let rest = await hwm.extent(after, undefined);
  const ceiling = rest?.max;
  while (rest && ceiling !== undefined) {
    const end = hwm.windowEnd(rest.min, ceiling);
    if (end === ceiling) break;
    yield hwm.between(after, end);
    after = end;
    rest = await hwm.extent(after, ceiling);
  }
  yield hwm.between(after, undefined);
  if (await relation.has(hwm.isNull)) yield hwm.isNull;
}

/** The strategies `snapshot` and `snapshot_batch`: everything, as one load. */
export function pullSnapshot(job: Job): Promise<LoadResult> {
  const { run, settings } = job;
  return fromLatestPosition(job, async (position) => {
    const batch = await readBatch(job, position, async (relation, stage) => {
      const files: PulledFile[] = [];
      for await (const filter of job.strategy === "snapshot" ? ["true"] : windowsOf(job, relation)) {
        files.push(...(await readRows(run, stage, { relation, settings, columns: relation.columns, filter })));
      }
      return { files };
    });
    return loadBatch(job, position, batch);
  });
}
