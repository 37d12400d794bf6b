import { readFile, writeFile } from "node:fs/promises";
import { readParquet } from "../../src/engine/sql.ts";
import type { PullOptions } from "../../src/pull/job.ts";
import { pull } from "../../src/pull/pull.ts";
import { type Narrowing, readPull } from "../../src/sources/databases/read-rows.ts";
import { newLake } from "../support/lake.ts";

export type Keys = Record<string, string | number | boolean | undefined>;

/** A lake whose `[pull.p]` loads the table `t` with these keys. Call it inside a test. */
export async function newPull(keys: Keys) {
  const lake = await newLake();
  const common = await readFile(lake.config, "utf8");
  let current: Keys = { table: "t" };
  const notices: string[] = [];

  /** Changes keys; undefined removes one. */
  async function set(changes: Keys) {
    current = { ...current, ...changes };
    const lines = Object.entries(current).flatMap(([key, value]) => (value === undefined ? [] : `${key} = ${value}`));
    await writeFile(lake.config, [common, "[pull.p]", ...lines].join("\n"));
  }
  await set(keys);

  return {
    lake,
    set,
    notices,
    pull: (options: Partial<PullOptions> = {}) =>
      pull({
        config: lake.config,
        name: "p",
        onProgress: (event) => void (event.type === "notice" && notices.push(event.message)),
        ...options,
      }),
    rows: () => lake.rows("t"),

    /** Reads the relation without loading it, and runs a query in which it is `pulled`. */
    read: (query: string, narrowing?: Narrowing) =>
      lake.run(async (run) => {
        const { files } = await readPull(run, "p", narrowing);
        const session = await run.duckdb.session();
        await session.run(`CREATE VIEW pulled AS FROM ${readParquet(files.map((file) => String(file.localPath)))}`);
        return session.all(query);
      }),
  };
}

/** For `read`: each column of a single row as `TYPE text`. */
export const TYPED_VALUES = "SELECT typeof(COLUMNS(*)) || ' ' || coalesce(COLUMNS(*)::VARCHAR, 'NULL') FROM pulled";

/** For `read`: every id, once for each time that it arrived. */
export const IDS = "SELECT list(id::INTEGER ORDER BY id) AS ids FROM pulled";
