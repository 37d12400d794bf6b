// Rows that are computed once and read several times: in the scratch folder, or on the cluster's executors.
import { rm } from "node:fs/promises";
import { copyParquet } from "../engine/duckdb/copy-parquet.ts";
import { JOINS_AS_WRITTEN } from "../engine/duckdb/database.ts";
import type { Session } from "../engine/engine.ts";
import { readParquet } from "../engine/sql.ts";
import type { Run } from "../run/run.ts";

export interface Held {
  /** Stands after FROM. */
  readonly name: string;
  release(): Promise<void>;
}

/** Keeping rows in order would cost memory and a thread, and nothing here needs it. */
export async function inAnyOrder<T>(run: Run, work: (session: Session) => Promise<T>, settings = ""): Promise<T> {
  const session = await run.duckdb.session();
  await session.run(`SET preserve_insertion_order = false; ${settings}`);
  try {
    return await work(session);
  } finally {
    // It fails only if the run was stopped, and must not hide why.
    await session.run("SET preserve_insertion_order = true; SET disabled_optimizers = ''").catch(() => undefined);
  }
}

export async function copyToScratch(run: Run, select: string, codec: "zstd" | "lz4", settings = ""): Promise<string> {
  const path = run.scratchPath(".parquet");
  const level = codec === "zstd" ? "COMPRESSION_LEVEL 1," : "";
  const options = `FORMAT parquet, COMPRESSION ${codec}, ${level}
    DICTIONARY_SIZE_LIMIT 2048, WRITE_BLOOM_FILTER false, ROW_GROUP_SIZE_BYTES '16MB'`;
  await inAnyOrder(run, (session) => copyParquet(session, { select, path, options }), settings).catch(
    async (error: unknown) => {
      await rm(path, { force: true });
      throw error;
    },
  );
  return path;
}

/** With `hashRight`, the embedded engine hashes the right side of each join, whatever it estimates. */
export async function hold(run: Run, select: string, hashRight = false): Promise<Held> {
  const { cluster } = run;
  if (!cluster) {
    const path = await copyToScratch(run, select, "lz4", hashRight ? JOINS_AS_WRITTEN : "");
    return { name: readParquet([path]), release: () => rm(path, { force: true }) };
  }
  const name = await cluster.keep(select);
  // A cluster that cannot be reached now must not turn a committed period into a failure.
  return { name, release: () => cluster.run(`UNCACHE TABLE ${name}`).catch(() => undefined) };
}
