// How a load begins and ends with --max-rejects.

import { writeFile } from "node:fs/promises";
import type { RowCounts } from "../../engine/merge.ts";
import { Scd2Error } from "../../errors.ts";
import { fileError } from "../../file-error.ts";
import { Rejects } from "../../sources/rejects.ts";
import { counted } from "../../text.ts";
import type { Load } from "../context.ts";
import type { LoadOptions, LoadResult } from "../options.ts";

/** Undefined if the load takes none. `storedKey` is that of the rows which the source is joined to. */
export function rejectsFor(options: LoadOptions, storedKey: readonly string[] | undefined): Rejects | undefined {
  const { maxRejects = 0, kind, keepMissing } = options;
  if (!Number.isSafeInteger(maxRejects) || maxRejects < 0) {
    throw new Scd2Error("usage", `maxRejects is ${JSON.stringify(maxRejects)}. Give a whole number.`);
  }
  const key = kind === "snapshot" && !keepMissing ? storedKey : undefined;
  return maxRejects > 0 ? new Rejects(maxRejects, key) : undefined;
}

/** Saves the rejected records, and adds them to the counts of the others. */
export async function reportRejects({ run, options, rejects }: Load, rows: RowCounts): Promise<LoadResult["rows"]> {
  if (options.maxRejects === undefined) return rows;
  const { records = [], standIns = 0 } = rejects ?? {};
  const rejected = records.length;
  records.sort((a, b) => (a.location === b.location ? a.place - b.place : a.location < b.location ? -1 : 1));
  const [first] = records;
  if (first) {
    const path = run.reportPath("-refused.jsonl");
    const lines = records.map(({ location, place, error, record }) => {
      return `${JSON.stringify({ "(file)": location, "(row)": place, "(reason)": error.message, "(record)": record })}\n`;
    });
    await writeFile(path, lines).catch((error: unknown) => {
      throw fileError(error, "write", path);
    });
    run.notice(`Left out ${counted(rejected, "record")} that cannot be read: see ${path}\n${first.error.message}`);
  }
  return { ...rows, read: rows.read - standIns + rejected, unchanged: rows.unchanged - standIns, rejected };
}
