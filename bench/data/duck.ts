// The benchmark's own DuckDB, for making data and verifying results. Never timed.
import { mkdtemp, readdir, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DuckDBInstance } from "@duckdb/node-api";
import { readParquet } from "../../src/engine/sql.ts";

/** A fresh instance each time, so that none holds memory while a contender runs. Returns the last statement's rows. */
export async function query<Row>(sql: string): Promise<Row[]> {
  const spillDir = await mkdtemp(join(tmpdir(), "scd2-bench-spill-"));
  const instance = await DuckDBInstance.create(":memory:", {
    autoinstall_known_extensions: "false",
    temp_directory: spillDir,
  });
  const connection = await instance.connect();
  try {
    return (await connection.runAndReadAll(sql)).getRowObjects() as Row[];
  } finally {
    connection.closeSync();
    instance.closeSync();
    await rm(spillDir, { recursive: true, force: true });
  }
}

export async function parquetFiles(folder: string): Promise<string[]> {
  const names = await readdir(folder, { recursive: true });
  return names
    .filter((name) => name.endsWith(".parquet"))
    .sort()
    .map((name) => join(folder, name));
}

export async function readFolder(folder: string): Promise<string> {
  return readParquet(await parquetFiles(folder));
}
