import { sumOf } from "../../../collections.ts";
import { required } from "../../../errors.ts";
import { countDataFiles, planFiles } from "../../../iceberg/scan.ts";
import type { DataFile, Field, RangeFilter, ScanFile } from "../../../iceberg/types.ts";
import { compareValues } from "../../../iceberg/values.ts";
import { type EngineContext, type Stage, startPart } from "../../context.ts";
import { namingDamage } from "../../damage.ts";
import { changingSource, type Incoming, IS_DELETE, type MergePlan, type Period } from "../../merge.ts";
import { identityColumns, keyFilters, keyNames, narrow, narrowColumns, touched } from "../../narrow.ts";
import type { Session } from "../../session.ts";
import { ADDRESS, nameList, quoteName, quoteText, readParquet, readParquetByPosition } from "../../sql.ts";
import { selectNothing, sqlType } from "../../types.ts";
import { addressSql, firstAddress } from "../address.ts";
import { JOINS_AS_WRITTEN } from "../database.ts";
import { inBatches, rowsOf, suspectsOf, withoutDeletes } from "../fetch.ts";
import { keyChecksum, MIN_PROVEN_ROWS, proveAscent } from "../key-order.ts";
import { cutIntoRanges } from "../key-ranges.ts";
import type { WantedRows } from "../row-groups.ts";
import { selectRows } from "../select.ts";
import { writeSorted } from "../sort.ts";
import type { Unsorted } from "../split.ts";

export interface Merge extends MergePlan {
  readonly run: EngineContext;
}

/** The source as the table's final data files, still in the scratch folder. */
interface Staged {
  readonly files: readonly DataFile[];
  readonly versions: number;
  /** Proven: no two versions, staged or stored, have one key. Then none can meet another. */
  readonly hasDistinctKeys: boolean;
  /** The keys and starts of the rows that delete, as a local Parquet file. */
  readonly deletes?: { readonly path: string; readonly rows: number };
}

/** The files of one partition ascend. Those of several overlap, but their source may ascend. */
async function provesDistinctKeys(
  { run, history, target }: Merge,
  rows: Unsorted,
  files: readonly DataFile[],
): Promise<boolean> {
  const { duckdb } = run;
  const { fields } = target.schema;
  const selects =
    rows.partitions.length === 1
      ? files.map((file) => selectStaged(fields, [file]))
      : (await rows.chunks(duckdb.threads)).map(({ select }) => select);
  const ascent = await proveAscent(duckdb, selects, history.key);
  if (!ascent || ascent.repeats) return false;
  if (rows.partitions.length === 1) return true;
  // The source was read once more for this, and may have changed.
  const { checksum } = await (await duckdb.session()).one<{ checksum: bigint }>(
    `SELECT ${keyChecksum(nameList(history.key))} AS checksum FROM (${selectStaged(fields, files)})`,
  );
  return checksum === ascent.checksum;
}

/** Writes the source as sorted data files, by partition. */
export async function stage(merge: Merge, incoming: Incoming): Promise<Staged> {
  const { run, history, target, base } = merge;
  const { select, source, partitions } = incoming;
  const deletes = incoming.deletes > 0 ? { path: run.scratchPath(".parquet"), rows: incoming.deletes } : undefined;
  if (deletes) {
    const session = await run.duckdb.session();
    await session.run(`COPY (SELECT ${nameList(identityColumns(history))} FROM (${select}) WHERE ${IS_DELETE})
      TO ${quoteText(deletes.path)} (FORMAT parquet)`);
  }
  const versions = (rows: string): string =>
    `SELECT ${nameList(target.schema.fields)} FROM (${rows}) WHERE NOT ${IS_DELETE}`;
  const rows: Unsorted = {
    select: versions(select),
    partitions,
    bytes: sumOf(source.files, (file) => file.size),
    chunks: async (count) => (await incoming.chunks(count)).map((each) => ({ ...each, select: versions(each.select) })),
  };
  const files = await writeSorted(run, target, rows);
  if (sumOf(files, (file) => file.record_count) + incoming.deletes !== source.rows) throw changingSource(source);
  const hasDistinctKeys =
    !base && incoming.versions >= MIN_PROVEN_ROWS && (await provesDistinctKeys(merge, rows, files));
  return { files, versions: incoming.versions, hasDistinctKeys, deletes };
}

/**
 * The relations of `Versions` in the embedded engine, where an address is a file and a position in it:
 *
 * - `incoming`: the staged rows. `incoming_rows` has them whole, under the table's names.
 * - `deletes`: the keys and starts that the source deletes.
 * - `related`: stored versions of the source's keys.
 * - `findings`: versions that meet the next one of their key.
 * - `dropped`: the addresses of rows, staged or stored, that the table will not hold.
 */
export interface Workspace extends Merge {
  readonly session: Session;
  readonly staged: Staged;
  /** `k0, k1, ...` */
  readonly keys: string;
  /** Conditions that cut the keys into ranges, each small enough for the memory. Keys that need no look are left out. */
  readonly slices: readonly string[];
  /** By file number: the staged files, then the stored ones that were probed. */
  readonly files: ScanFile[];
  /** The stored versions of the source's keys pass the filters, which the probe adds. */
  readonly wanted: WantedRows & { readonly filters: RangeFilter[] };
  numberOf(file: DataFile): number;
  /** SQL: the address is a stored row's. */
  isStored(address: string): string;
}

/** What a row of a slice takes in hash tables and sorts, with room to spare. */
const SLICE_BYTES = { perRow: 300, perKeyColumn: 100 };

export function selectStaged(fields: readonly Field[], files: readonly DataFile[]): string {
  if (files.length === 0) return selectNothing(fields, true);
  const paths = files.map((file) => file.file_path);
  return `SELECT ${fields.map((field, index) => `c${index} AS ${quoteName(field.name)}`).join(", ")},
    ${addressSql([...files.keys()], "file_row_number")} AS ${ADDRESS} FROM ${readParquetByPosition(paths, fields.length)}`;
}

/** Files are sorted by key, so a range of keys reads only its own row groups. */
function sliceKeys(session: Session, { run, history }: Merge, rows: number): Promise<string[]> {
  const rowBytes = SLICE_BYTES.perRow + SLICE_BYTES.perKeyColumn * history.key.length;
  const count = Math.ceil((rows * rowBytes) / run.duckdb.memoryBytes);
  const keys = keyNames(history);
  return cutIntoRanges(session, {
    select: `SELECT ${keys} FROM incoming UNION ALL SELECT ${keys} FROM deletes`,
    columns: history.key.map(({ type }, index) => ({ name: `k${index}`, type })),
    rows,
    count,
  });
}

export async function openWorkspace(merge: Merge, staged: Staged): Promise<Workspace> {
  const { run, history, target } = merge;
  const session = await run.duckdb.session();
  const keys = keyNames(history);
  const deletes = staged.deletes
    ? `SELECT ${nameList(identityColumns(history))} FROM ${readParquet([staged.deletes.path])}`
    : `SELECT ${identityColumns(history).map((field) => `CAST(NULL AS ${sqlType(field.type)})`)} WHERE false`;
  await session.run(`
    ${JOINS_AS_WRITTEN};
    CREATE OR REPLACE VIEW incoming_rows AS ${selectStaged(target.schema.fields, staged.files)};
    CREATE OR REPLACE VIEW incoming AS ${narrow(history, "FROM incoming_rows")};
    CREATE OR REPLACE VIEW deletes (${keys}, starts) AS ${deletes};
    CREATE OR REPLACE TABLE related AS ${narrow(history, selectNothing(target.schema.fields, true))};
    CREATE OR REPLACE TABLE dropped (address BIGINT)`);
  const files: ScanFile[] = staged.files.map(withoutDeletes);
  const numbers = new Map<DataFile, number>();
  return {
    ...merge,
    session,
    staged,
    keys,
    slices: staged.hasDistinctKeys
      ? ["false"]
      : await sliceKeys(session, merge, staged.versions + (staged.deletes?.rows ?? 0)),
    files,
    wanted: { metadata: target.metadata, filters: [] },
    numberOf(file): number {
      for (let number = numbers.size; number < files.length; number++) {
        numbers.set(required(files[number], "a file").file, number);
      }
      return required(numbers.get(file), "a file's number");
    },
    isStored: (address) => `(${address} >= ${firstAddress(staged.files.length)})`,
  };
}

const touchedRows = ({ history }: Workspace): string => touched(history, "incoming", "deletes");

/** Adds to `related` what these files hold of the source's keys, reading key and validity columns only. */
async function probeFiles(work: Workspace, stage: Stage, files: readonly ScanFile[]): Promise<void> {
  const { run, session, history, keys, slices } = work;
  const columns = narrowColumns(history);
  for (const file of files) work.files.push(file);
  stage.expect(rowsOf(files));
  for await (const batch of inBatches(run, files, columns, work.wanted)) {
    const done = startPart(stage);
    const stored = narrow(history, await selectRows(session, work.target.metadata, columns, batch, work.numberOf));
    await namingDamage(session, suspectsOf(batch), async () => {
      for (const slice of slices) {
        await session.run(`INSERT INTO related SELECT * FROM (SELECT * FROM (${stored}) WHERE ${slice})
          SEMI JOIN (SELECT ${keys} FROM ${touchedRows(work)} WHERE ${slice}) USING (${keys})`);
      }
    });
    const bytes = sumOf(batch, ({ file }) => sumOf(columns, (field) => file.column_sizes.get(field.id) ?? 0));
    done(`${batch.length} files`, rowsOf(batch), bytes);
  }
}

/** Each list selects closed files that the source could match or overlap. */
async function closedPeriodFilters(work: Workspace): Promise<RangeFilter[][]> {
  const { history, rules } = work;
  const periods: Period[] = [];
  for (const slice of work.slices) {
    const within = (relation: string): string => `(SELECT * FROM ${relation} WHERE ${slice})`;
    const period = await rules.closedPeriod(within(touchedRows(work)), within("related"));
    if (period) periods.push(period);
  }
  const inOrder = (a: Period["first"], b: Period["first"]): number => compareValues(history.timeType, a, b);
  const [first] = periods.map((period) => period.first).sort(inOrder);
  const lasts = periods.flatMap(({ last }) => last ?? []).sort(inOrder);
  if (first === undefined) return [];
  return rules.closedFilters({ first, last: lasts.length === periods.length ? lasts.at(-1) : undefined });
}

/** Open versions first, and closed ones as far as needed. */
export async function probe(work: Workspace, stage: Stage): Promise<void> {
  const { run, base, history, target, staged } = work;
  if (!base || (staged.versions === 0 && !staged.deletes)) return;
  const inKeyRange = await keyFilters(work.session, history, touchedRows(work));
  work.wanted.filters.push(...inKeyRange);
  const open = await planFiles(run.storage, target.metadata, base, [work.rules.openFilter, ...inKeyRange]);
  await probeFiles(work, stage, open);
  if (open.length === (await countDataFiles(run.storage, target.metadata, base))) return;

  const closed = new Map<string, ScanFile>();
  for (const inPeriod of await closedPeriodFilters(work)) {
    for (const each of await planFiles(run.storage, target.metadata, base, [...inPeriod, ...inKeyRange])) {
      closed.set(each.file.file_path, each);
    }
  }
  for (const { file } of open) closed.delete(file.file_path);
  await probeFiles(work, stage, [...closed.values()]);
}
