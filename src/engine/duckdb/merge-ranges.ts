// Cuts files that overlap, and are too many for one sort, into key ranges that are merged one by one.
import { sumOf } from "../../collections.ts";
import { mayMatch } from "../../iceberg/scan.ts";
import type { RangeFilter, ScanFile } from "../../iceberg/types.ts";
import type { EngineContext } from "../context.ts";
import { namingDamage } from "../damage.ts";
import { rangeBytes, type WriteTarget } from "../target.ts";
import { selectNothing } from "../types.ts";
import { parseValue } from "../value-text.ts";
import { inBatches, suspectsOf } from "./fetch.ts";
import { type Edge, findEdges, rangeConditions, sampleCondition } from "./key-ranges.ts";
import { selectRows } from "./select.ts";

export interface KeyRange {
  /** Those that may hold rows of the range. */
  readonly files: readonly ScanFile[];
  readonly condition: string;
}

async function sampleEdges(
  run: EngineContext,
  target: WriteTarget,
  files: readonly ScanFile[],
  count: number,
): Promise<Edge[]> {
  const columns = target.sortColumns;
  const session = await run.duckdb.session();
  const sampled = sampleCondition(
    sumOf(files, ({ file }) => file.record_count),
    count,
  );
  await session.run(`CREATE OR REPLACE TABLE sampled AS ${selectNothing(columns, false)}`);
  for await (const batch of inBatches(run, files, columns)) {
    const keys = await selectRows(session, target.metadata, columns, batch);
    await namingDamage(session, suspectsOf(batch), () =>
      session.run(`INSERT INTO sampled FROM (${keys}) WHERE ${sampled}`),
    );
  }
  return findEdges(session, { select: "FROM sampled", columns, rows: 1, count });
}

/** A later column is bounded only while those before it hold one value throughout the range. */
function filtersBetween({ sortColumns }: WriteTarget, low: Edge = [], high: Edge = []): RangeFilter[] {
  const varying = sortColumns.findIndex((_, index) => low[index] === undefined || low[index] !== high[index]);
  return sortColumns.slice(0, varying + 1).map(({ id, type }, index) => {
    const [min, max] = [low[index], high[index]].map((text) =>
      text === undefined ? undefined : parseValue(String(type), text),
    );
    return { fieldId: id, min, max, orNull: true };
  });
}

export async function keyRangesOf(
  run: EngineContext,
  target: WriteTarget,
  files: readonly ScanFile[],
): Promise<KeyRange[]> {
  const count = Math.max(2, Math.floor(sumOf(files, ({ file }) => file.file_size_in_bytes) / rangeBytes(target)));
  const edges = await sampleEdges(run, target, files, count);
  return rangeConditions(target.sortColumns, edges).map((condition, index) => {
    const filters = filtersBetween(target, edges[index - 1], edges[index]);
    return { condition, files: files.filter(({ file }) => mayMatch(target.metadata, file, filters)) };
  });
}
