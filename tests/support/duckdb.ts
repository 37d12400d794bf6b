import type { DuckDBInstance, DuckDBResultReader } from "@duckdb/node-api";

/** One database serves every test of a process: opening it costs more than most statements. */
let shared: Promise<DuckDBInstance> | undefined;

async function open(): Promise<DuckDBInstance> {
  const { DuckDBInstance } = await import("@duckdb/node-api");
  return DuckDBInstance.create(":memory:", {
    threads: "1",
    autoinstall_known_extensions: "false",
    // Tests rewrite files in place.
    enable_external_file_cache: "false",
  });
}

/** Runs SQL in UTC, without the product. Whatever it creates must be TEMP, or other tests would see it. */
export async function runSql(sql: string): Promise<DuckDBResultReader> {
  shared ??= open();
  const connection = await (await shared).connect();
  try {
    await connection.run("SET TimeZone = 'UTC'");
    return await connection.runAndReadAll(sql);
  } finally {
    connection.closeSync();
  }
}
