// Runs the statements of a plan file on bare DuckDB. Plain JavaScript, so that no compiler's start-up is timed.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";

const { DuckDBInstance } = createRequire(import.meta.url)("@duckdb/node-api");
const { instances, threads, statements } = JSON.parse(readFileSync(process.argv[2], "utf8"));

async function work() {
  const instance = await DuckDBInstance.create(":memory:", {
    threads: String(threads),
    autoinstall_known_extensions: "false",
    enable_external_file_cache: "false",
    temp_directory: `${process.argv[2]}.spill`,
  });
  const connection = await instance.connect();
  while (statements.length > 0) await connection.run(statements.shift());
}

await Promise.all(Array.from({ length: instances }, work));
