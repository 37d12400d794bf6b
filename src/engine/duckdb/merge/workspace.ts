import { required } from "../../../errors.ts";
import type { DataFile, Field, ScanFile } from "../../../iceberg/types.ts";
import type { Session } from "../../engine.ts";
import { identityColumns, keyNames, narrow } from "../../narrow.ts";
import { ADDRESS, nameList, quoteName, readParquet, readParquetByPosition } from "../../sql.ts";
import { selectNothing, sqlType } from "../../types.ts";
import { addressSql, firstAddress } from "../address.ts";
import { JOINS_AS_WRITTEN } from "../database.ts";
import { cutIntoRanges } from "../key-ranges.ts";
import type { Merge, Staged } from "./stage.ts";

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
  /** Conditions that cut the keys into ranges, each small enough for the memory. */
  readonly slices: readonly string[];
  /** By file number: the staged files, then the stored ones that were probed. */
  readonly files: ScanFile[];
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
  const files: ScanFile[] = staged.files.map((file) => ({ file, deletes: [] }));
  const numbers = new Map<DataFile, number>();
  return {
    ...merge,
    session,
    staged,
    keys,
    slices: await sliceKeys(session, merge, staged.versions + (staged.deletes?.rows ?? 0)),
    files,
    numberOf(file): number {
      for (let number = numbers.size; number < files.length; number++) {
        numbers.set(required(files[number], "a file").file, number);
      }
      return required(numbers.get(file), "a file's number");
    },
    isStored: (address) => `(${address} >= ${firstAddress(staged.files.length)})`,
  };
}

/** Gives the memory back, for the workers that come next. */
export async function closeWorkspace({ session }: Workspace): Promise<void> {
  await session.run("DROP TABLE related; DROP TABLE findings; DROP TABLE dropped");
}
