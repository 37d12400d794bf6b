import { groupBy } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import type { Entry } from "./manifest-reader.ts";
import { partitionKey } from "./partition.ts";
import type { DataFile } from "./types.ts";
import { asBuffer } from "./values.ts";

const FILE_PATH_ID = 2147483546;

export function isVector(file: DataFile): boolean {
  return file.content === 1 && file.file_format === "PUFFIN";
}

/** Tells a snapshot's entries apart, as a path does not: deletion vectors may share a file. */
export function entryKey(file: DataFile): string {
  return isVector(file) ? `${file.file_path}#${file.content_offset}` : file.file_path;
}

/** An entry's share of its file. */
export function contentBytes(file: DataFile): number {
  return file.content_size_in_bytes ?? file.file_size_in_bytes;
}

/** The one data file that a position delete file is about, if it says so. */
export function targetOf(file: DataFile): string | undefined {
  if (file.content !== 1) return undefined;
  if (file.referenced_data_file !== undefined) return file.referenced_data_file;
  const lower = file.lower_bounds.get(FILE_PATH_ID);
  const upper = file.upper_bounds.get(FILE_PATH_ID);
  return lower && upper && Buffer.compare(lower, upper) === 0 ? asBuffer(lower).toString("utf8") : undefined;
}

/** Gives the position delete files that may apply to a data file, or else the vector that stands for them all. */
export function indexDeletes(deletes: readonly Entry[]): (data: Entry) => DataFile[] {
  const byPath = groupBy(deletes, (entry) => targetOf(entry.file));
  const byPartition = groupBy(byPath.get(undefined) ?? [], (entry) => partitionKey(entry.file));
  return (data) => {
    const path = data.file.file_path;
    const shared = byPartition.size === 0 ? [] : (byPartition.get(partitionKey(data.file)) ?? []);
    const files = [...(byPath.get(path) ?? []), ...shared.filter((entry) => mayName(entry.file, path))]
      .filter((entry) => entry.sequenceNumber >= data.sequenceNumber)
      .map((entry) => entry.file);
    const vectors = files.filter(isVector);
    if (vectors.length < 2) return vectors.length > 0 ? vectors : files;
    throw new Scd2Error(
      "refused",
      `The data file ${path} has ${vectors.length} deletion vectors, where Iceberg allows one. ` +
        "Roll the table back to a snapshot from before the second.",
    );
  };
}

function mayName(file: DataFile, path: string): boolean {
  const lower = file.lower_bounds.get(FILE_PATH_ID);
  const upper = file.upper_bounds.get(FILE_PATH_ID);
  const bytes = Buffer.from(path);
  return (!lower || bytes.compare(lower) >= 0) && (!upper || bytes.compare(upper) <= 0);
}
