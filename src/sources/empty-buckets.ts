// For a bucket or a task with no rows, Hive leaves a file of no bytes. In Parquet it writes a footer even then.

import type { Run } from "../run/run.ts";
import { counted } from "../text.ts";
import type { SourceFile } from "./list.ts";

export function isEmptyBucket({ location, size }: SourceFile): boolean {
  return size === 0 && /\/\d{6}_\d+(_copy_\d+)?$/.test(location);
}

/** For a source that is not Parquet. It says so, since a copy that failed looks the same. */
export function withoutEmptyBuckets<F extends SourceFile>(run: Pick<Run, "notice">, files: readonly F[]): F[] {
  const empty = files.filter(isEmptyBucket);
  const [first] = empty;
  if (first) {
    run.notice(
      `Skipped ${counted(empty.length, "file")} of no bytes, as Hive leaves them. The first is ${first.location}`,
    );
  }
  return files.filter((file) => !isEmptyBucket(file));
}
