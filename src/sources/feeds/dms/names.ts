// A file's name is its place in the log, so that place is the same whichever other files a load is given.

import { groupBy } from "../../../collections.ts";
import { Scd2Error } from "../../../errors.ts";

const FULL_LOAD = /^LOAD[\dA-F_-]+(\.|$)/i;
/** The day, the time down to milliseconds or finer, and perhaps a counter. */
const CHANGES = /^(\d{8})-(\d{6,10})(?:[-_](\d{1,9}))?(?:\.|$)/;

export interface FilePlace {
  /** When it was written, as 18 digits. Undefined for the full load. */
  readonly stamp?: string;
  readonly counter: number;
}

const nameOf = (location: string): string => location.slice(location.lastIndexOf("/") + 1);

export function placeOf(location: string): FilePlace {
  const name = nameOf(location);
  if (FULL_LOAD.test(name)) return { counter: 0 };
  const [, day, time, counter = 0] = CHANGES.exec(name) ?? [];
  if (day && time) return { stamp: day + time.padEnd(10, "0"), counter: Number(counter) };
  const remedy = name.startsWith("CDC_TXN")
    ? "PreserveTransactions mixes tables in one file: turn it off in the endpoint."
    : "Keep the names that DMS gave, and load one table's folder.";
  throw new Scd2Error(
    "refused",
    `The file ${location} is named neither like LOAD00000001.csv nor like 20240131-103000123.csv, and the names ` +
      `give the order of the changes. ${remedy}`,
  );
}

/** When a file of changes was written, as ISO text. DMS names them in UTC. */
export function writtenAt(stamp: string): string {
  return stamp.replace(/^(....)(..)(..)(..)(..)(..)(.*)$/, "$1-$2-$3T$4:$5:$6.$7+00:00");
}

/** Every table's folder has a LOAD00000001. */
export function refuseSeveralTables(locations: readonly string[]): void {
  for (const [first, twin] of groupBy(locations, nameOf).values()) {
    if (twin === undefined) continue;
    throw new Scd2Error(
      "refused",
      `The files ${first} and ${twin} have one name, so they are not of one table and task. Load one table's folder.`,
    );
  }
}
