import { required } from "../../errors.ts";
import type { DataFile } from "../../iceberg/types.ts";
import { ADDRESS, perFile, readParquet } from "../sql.ts";

// A row's address is one BIGINT: a number given to its file, then its position in that file.

const POSITION_BITS = 40n;

export type FileNumbers = (file: DataFile) => number;

/** Numbers the files in their order. */
export function numbering(files: readonly { readonly file: DataFile }[]): FileNumbers {
  const numbers = new Map(files.map(({ file }, index) => [file, index]));
  return (file) => required(numbers.get(file), "a file's number");
}

export function firstAddress(fileNumber: number): bigint {
  return BigInt(fileNumber) << POSITION_BITS;
}

/** SQL for the address of a row, where each file of the reader stands for one of `fileNumbers`. */
export function addressSql(fileNumbers: readonly number[], position: string): string {
  return `(${perFile(fileNumbers.map((number) => `${firstAddress(number)}::BIGINT`))} + ${position})`;
}

export function fileNumberSql(address: string): string {
  return `CAST(${address} >> ${POSITION_BITS} AS INTEGER)`;
}

export function positionSql(address: string): string {
  return `(${address} & ${firstAddress(1) - 1n})`;
}

/** Some rows of some files. */
export interface RowSet {
  /** A local Parquet file of addresses, in order. */
  readonly path: string;
  readonly numberOf: FileNumbers;
  countIn(file: DataFile): number;
}

/** A SELECT of the set's addresses in these files, or of other `columns` that it has. */
export function selectAddresses(rows: RowSet, files: readonly DataFile[], columns: string = ADDRESS): string {
  const numbers = files.map(rows.numberOf).sort((a, b) => a - b);
  // The range skips row groups; the list is exact.
  return `SELECT ${columns} FROM ${readParquet([rows.path])}
    WHERE ${ADDRESS} >= ${firstAddress(numbers[0] ?? 0)} AND ${ADDRESS} < ${firstAddress((numbers.at(-1) ?? 0) + 1)}
    ${numbers.length > 1 ? `AND ${fileNumberSql(ADDRESS)} IN (${numbers.join(", ")})` : ""}`;
}
