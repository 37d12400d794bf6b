import { groupBy } from "../collections.ts";
import type { Entry } from "./manifest-reader.ts";
import { partitionKey } from "./partition.ts";
import type { DataFile } from "./types.ts";
import { asBuffer } from "./values.ts";

const FILE_PATH_ID = 2147483546;

/** The one data file that a position delete file is about, if it says so. */
export function targetOf(file: DataFile): string | undefined {
  if (file.content !== 1) return undefined;
  if (file.referenced_data_file !== undefined) return file.referenced_data_file;
  const lower = file.lower_bounds.get(FILE_PATH_ID);
  const upper = file.upper_bounds.get(FILE_PATH_ID);
  return lower && upper && Buffer.compare(lower, upper) === 0 ? asBuffer(lower).toString("utf8") : undefined;
}

/** Gives the position delete files that may apply to a data file. */
export function indexDeletes(deletes: readonly Entry[]): (data: Entry) => DataFile[] {
  const byPath = groupBy(deletes, (entry) => targetOf(entry.file));
  const byPartition = groupBy(byPath.get(undefined) ?? [], (entry) => partitionKey(entry.file));
  return (data) => {
    const path = data.file.file_path;
    const shared = byPartition.size === 0 ? [] : (byPartition.get(partitionKey(data.file)) ?? []);
    return [...(byPath.get(path) ?? []), ...shared.filter((entry) => mayName(entry.file, path))]
      .filter((entry) => entry.sequenceNumber >= data.sequenceNumber)
      .map((entry) => entry.file);
  };
}

function mayName(file: DataFile, path: string): boolean {
  const lower = file.lower_bounds.get(FILE_PATH_ID);
  const upper = file.upper_bounds.get(FILE_PATH_ID);
  const bytes = Buffer.from(path);
  return (!lower || bytes.compare(lower) >= 0) && (!upper || bytes.compare(upper) <= 0);
}
