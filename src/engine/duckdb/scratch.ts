import { rm } from "node:fs/promises";
import type { EngineContext } from "../context.ts";
import type { Session } from "../session.ts";
import { copyParquet } from "./copy-parquet.ts";

/** Keeping rows in order would cost memory and a thread, and nothing here needs it. */
export async function inAnyOrder<T>(
  run: EngineContext,
  work: (session: Session) => Promise<T>,
  settings = "",
): Promise<T> {
  const session = await run.duckdb.session();
  await session.run(`SET preserve_insertion_order = false; ${settings}`);
  try {
    return await work(session);
  } finally {
    // It fails only if the run was stopped, and must not hide why.
    await session.run("SET preserve_insertion_order = true; SET disabled_optimizers = ''").catch(() => undefined);
  }
}

export async function copyToScratch(
  run: EngineContext,
  select: string,
  codec: "zstd" | "lz4",
  settings = "",
): Promise<string> {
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
