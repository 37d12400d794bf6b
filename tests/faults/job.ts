import assert from "node:assert/strict";
import { dirname } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { localPathOf } from "../../src/location.ts";
import { type Site, TABLE } from "./site.ts";

/** `commit`: it moves a table's pointer. `source`: it reads a database. */
export type Feature = "commit" | "source";

/** `partway` is whole too: the first of several commits, or a folder that tells its readers to wait. */
export type State = "old" | "partway" | "new";

/** A writing command, on a site made ready for it. */
export interface Job {
  readonly args: readonly string[];
  /** The database that a pull reads. */
  readonly sourceUri?: string;
  /** It commits to the events table first, and those files stay until `maintain` if it then fails. */
  readonly loadsEvents?: boolean;
  /** The local folder that it writes to as it publishes its work, if that exists beforehand. */
  readonly watched: string | undefined;
  /** Throws unless a reader finds whole data. */
  examine(): Promise<State>;
  /** The same command through the library, after a first run that left `state`. */
  runAgain(state: State): Promise<unknown>;
  /** Puts back what it changes outside the site. */
  restore?(): Promise<unknown>;
  /** Asserts what the rows do not show about a job that is done. */
  assertDone?(): Promise<void>;
}

interface TableJob extends Omit<Job, "examine" | "watched"> {
  readonly table?: string;
  /** The rows before the job, undefined without a table, and then after each commit that changes them. */
  readonly rows: readonly (readonly object[] | undefined)[];
}

export async function tableJob(site: Site, { table = TABLE, rows, ...job }: TableJob): Promise<Job> {
  // A dead catalog is not worth a long wait.
  const waits = { "commit.status-check.num-retries": "1", "commit.status-check.min-wait-ms": "10" };
  if (rows[0]) await site.setProperties(waits, table);
  const before = (await site.table(table))?.metadataLocation;
  const path = before && localPathOf(before);
  return {
    ...job,
    watched: path && dirname(path),
    async examine() {
      const { metadataLocation, rows: found } = await site.verified(table);
      if (metadataLocation === before) {
        assert.deepEqual(found, rows[0]);
        return "old";
      }
      if (rows.slice(1, -1).some((each) => isDeepStrictEqual(found, each))) return "partway";
      assert.deepEqual(found, rows.at(-1));
      return "new";
    },
  };
}
