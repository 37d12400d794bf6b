import { sumOf } from "../../../collections.ts";
import { required } from "../../../errors.ts";
import type { DataFile, Field, RangeFilter, ScanFile } from "../../../iceberg/types.ts";
import type { EngineContext } from "../../context.ts";
import { changingSource, type Incoming, IS_DELETE, type MergePlan } from "../../merge.ts";
import { identityColumns, keyNames, narrow } from "../../narrow.ts";
import type { Session } from "../../session.ts";
import { ADDRESS, nameList, quoteName, quoteText, readParquet, readParquetByPosition } from "../../sql.ts";
import { selectNothing, sqlType } from "../../types.ts";
import { addressSql, firstAddress } from "../address.ts";
import { JOINS_AS_WRITTEN } from "../database.ts";
import { withoutDeletes } from "../fetch.ts";
import { keyChecksum, MIN_PROVEN_ROWS, proveAscent } from "../key-order.ts";
import { cutIntoRanges } from "../key-ranges.ts";
import type { WantedRows } from "../row-groups.ts";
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
    count,
    neverNull: true,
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
