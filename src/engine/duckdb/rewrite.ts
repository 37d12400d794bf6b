import { allFinished, pack, sumOf } from "../../collections.ts";
import { required } from "../../errors.ts";
import { ROW_ID } from "../../iceberg/lineage.ts";
import { mayMatch } from "../../iceberg/scan.ts";
import type { DataFile, RangeFilter, ScanFile } from "../../iceberg/types.ts";
import type { EngineContext, Stage } from "../context.ts";
import { namingDamage } from "../damage.ts";
import type { Session } from "../session.ts";
import { ADDRESS, quoteName, RESERVED_PREFIX } from "../sql.ts";
import { PART, rangeBytes, type WriteTarget } from "../target.ts";
import { selectNothing } from "../types.ts";
import { parseValue } from "../value-text.ts";
import { type FileNumbers, fileNumberSql, type RowSet, selectAddresses } from "./address.ts";
import { refuseChangedBytes } from "./checksum.ts";
import { BATCH_ROWS } from "./copy.ts";
import { bytesOf, inBatches, type LocalFile, rowsOf, suspectsOf } from "./fetch.ts";
import { type Edge, findEdges, rangeConditions, sampleCondition } from "./key-ranges.ts";
import { selectRows } from "./select.ts";
import type { Uploads } from "./uploads.ts";
import { withLineage, writeFiles, writeFromFiles } from "./write.ts";

// Cuts files that overlap, and are too many for one sort, into key ranges that are merged one by one.

async function sampleEdges(
  run: EngineContext,
  target: WriteTarget,
  files: readonly ScanFile[],
  count: number,
): Promise<Edge[]> {
  const columns = target.sortColumns;
  const session = await run.duckdb.session();
  const sampled = sampleCondition(rowsOf(files), count);
  await session.run(`CREATE OR REPLACE TABLE sampled AS ${selectNothing(columns, false)}`);
  for await (const batch of inBatches(run, files, columns)) {
    const keys = await selectRows(session, target.metadata, columns, batch);
    await namingDamage(session, suspectsOf(batch), () =>
      session.run(`INSERT INTO sampled FROM (${keys}) WHERE ${sampled}`),
    );
  }
  return findEdges(session, { select: "FROM sampled", columns, count });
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

async function keyRangesOf(run: EngineContext, target: WriteTarget, files: readonly ScanFile[]): Promise<Statement[]> {
  const count = Math.max(2, Math.floor(bytesOf(files) / rangeBytes(target)));
  const edges = await sampleEdges(run, target, files, count);
  return rangeConditions(target.sortColumns, edges).flatMap((condition, index) => {
    const filters = filtersBetween(target, edges[index - 1], edges[index]);
    const holders = files.filter(({ file }) => mayMatch(target.metadata, file, filters));
    return holders.length > 0 ? { groups: [holders], condition } : [];
  });
}

export const INHERITED_ID = `${RESERVED_PREFIX}inherited_id`;

interface Rewrite {
  readonly target: WriteTarget;
  /** The files of a group are of one partition, and are merged, which costs a sort. */
  readonly groups: readonly (readonly ScanFile[])[];
  /** Rows to leave out, besides those that delete files remove. */
  readonly without?: RowSet;
  /** Also those that equal one of a SELECT's `count` rows in `columns`, which is a list of names. */
  readonly withoutKeys?: { readonly select: string; readonly columns: string; readonly count: number };
  /** New rows that go on under the row id of one that they replace, which the set has as `INHERITED_ID`. */
  readonly heirs?: RowSet;
}

/** What one statement writes. */
interface Statement {
  readonly groups: readonly (readonly ScanFile[])[];
  /** SQL: the rows that it takes, if not all. */
  readonly condition?: string;
}

/** An anti-join with more rows than this may spill, and then loses the order. */
const ROWS_HASHED_IN_MEMORY = 1_000_000;

/** Largest first, so that the workers finish together. */
async function planStatements(run: EngineContext, { groups, target }: Rewrite): Promise<Statement[]> {
  const isHuge = (group: readonly ScanFile[]): boolean => group.length > 1 && bytesOf(group) > target.fileBytes;
  const ranges: Statement[] = [];
  for (const group of groups.filter(isHuge)) ranges.push(...(await keyRangesOf(run, target, group)));
  const bySize = groups.filter((group) => !isHuge(group)).sort((a, b) => rowsOf(b) - rowsOf(a));
  // A statement costs as much as writing some thousands of rows, so tiny groups share one.
  return [...ranges, ...pack(bySize, rowsOf, BATCH_ROWS).map((some) => ({ groups: some }))];
}

async function rewriteTogether(
  run: EngineContext,
  session: Session,
  { target, without, withoutKeys, heirs }: Rewrite,
  { groups, condition }: Statement,
  files: readonly LocalFile[],
): Promise<DataFile[]> {
  const entries = files.map(({ file }) => file);
  const numberOf: FileNumbers = without?.numberOf ?? ((file) => entries.indexOf(file));
  const parts = groups.flatMap((group, part) => group.map(({ file }) => `WHEN ${numberOf(file)} THEN ${part}`));
  const part = groups.length === 1 ? "0" : `CASE ${fileNumberSql(ADDRESS)} ${parts.join(" ")} END`;
  const hasHeirs = heirs && entries.some((file) => heirs.countIn(file) > 0);
  const written = hasHeirs || entries.some((file) => file.lineage) ? withLineage(target) : target;
  const rowId = quoteName(ROW_ID.name);
  const columns = hasHeirs
    ? `* EXCLUDE (${ADDRESS}, ${INHERITED_ID}) REPLACE (coalesce(${INHERITED_ID}, ${rowId}) AS ${rowId})`
    : `* EXCLUDE (${ADDRESS})`;
  const select = `SELECT ${columns}, ${part} AS ${PART}
    FROM (${await selectRows(session, target.metadata, written.schema.fields, files, numberOf)})
    ${hasHeirs ? `LEFT JOIN (${selectAddresses(heirs, entries, "*")}) USING (${ADDRESS})` : ""}
    ${without ? `ANTI JOIN (${selectAddresses(without, entries)}) USING (${ADDRESS})` : ""}
    ${withoutKeys ? `ANTI JOIN (${withoutKeys.select}) USING (${withoutKeys.columns})` : ""}
    ${condition ? `WHERE ${condition}` : ""}`;

  const { file, deletes, equalityDeletes } = required(files[0], "a file");
  // One equality delete can remove any number of rows.
  const deleted = equalityDeletes ? file.record_count : sumOf(deletes, (each) => each.record_count);
  const hashed = (without?.countIn(file) ?? 0) + (withoutKeys?.count ?? 0) + deleted;
  const inOrder = target.sortOrderId !== undefined && file.sort_order_id === target.sortOrderId;
  return writeFiles(run, session, written, {
    select,
    partitions: groups.map((group) => required(group[0], "a file").file),
    count: rowsOf(files),
    // An outer join gives its matches first.
    sorted: files.length === 1 && !hasHeirs && inOrder && hashed <= ROWS_HASHED_IN_MEMORY,
  });
}

/** Writes the files' live rows again, side by side, each row in the partition that it had. */
export async function rewriteFiles(
  run: EngineContext,
  stage: Stage,
  rewrite: Rewrite,
  uploads: Uploads,
): Promise<void> {
  const statements = await planStatements(run, rewrite);
  const inputs = statements.map(({ groups }) => groups.flat());
  const unverified = new Set(inputs.flat().map(({ file }) => file));
  stage.expect(sumOf(unverified, (file) => file.record_count - (rewrite.without?.countIn(file) ?? 0)));
  const { target } = rewrite;
  await writeFromFiles({ run, stage, target, uploads }, statements, inputs, async (statement, files, session) => {
    const verified = refuseChangedBytes(suspectsOf(files.filter(({ file }) => unverified.delete(file))));
    const writing = namingDamage(session, suspectsOf(files), () =>
      rewriteTogether(run, session, rewrite, statement, files),
    );
    await allFinished<unknown>([verified, writing]);
    return writing;
  });
}
