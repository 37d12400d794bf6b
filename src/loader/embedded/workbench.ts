import { blamingFiles } from "../../engine/damage.ts";
import { copyParquet } from "../../engine/duckdb/copy-parquet.ts";
import { JOINS_AS_WRITTEN } from "../../engine/duckdb/database.ts";
import { type Fetched, fetchFiles, inBatches, suspectsOf } from "../../engine/duckdb/fetch.ts";
import { selectNothing, selectRows } from "../../engine/duckdb/select.ts";
import { setAside } from "../../engine/duckdb/set-aside.ts";
import { writeTarget } from "../../engine/duckdb/target.ts";
import { withUploads } from "../../engine/duckdb/uploads.ts";
import { required } from "../../errors.ts";
import { planFiles } from "../../iceberg/scan.ts";
import { openSource } from "../../sources/open.ts";
import { toLocation } from "../../storage/location.ts";
import type { Load } from "../context.ts";
import type { StoredRows, Workbench } from "../kinds/workbench.ts";

/** Runs work on the embedded engine. What it kept is dropped afterwards, so that the next stage has the memory. */
export async function withEmbeddedWorkbench<T>({ run }: Load, work: (bench: Workbench) => Promise<T>): Promise<T> {
  const session = await run.duckdb.session();
  const tables: string[] = [];
  const fetched: Fetched[] = [];

  async function keepTable(select: string): Promise<string> {
    const name = `kept_${tables.length}`;
    tables.push(name);
    await session.run(`CREATE OR REPLACE TABLE ${name} AS ${select}`);
    return name;
  }

  async function stored({ metadata, snapshot, fields, filters, narrow }: StoredRows): Promise<string> {
    const files = await planFiles(run.storage, metadata, snapshot, [...filters]);
    if (!narrow) {
      const all = await fetchFiles(run, files);
      fetched.push(all);
      return selectRows(session, metadata, fields, all.files);
    }
    const name = await keepTable(narrow(selectNothing(fields, false)));
    for await (const batch of inBatches(run, files)) {
      const rows = await selectRows(session, metadata, fields, batch);
      await blamingFiles(session, suspectsOf(batch), () => session.run(`INSERT INTO ${name} ${narrow(rows)}`));
    }
    return `SELECT * FROM ${name}`;
  }

  const bench: Workbench = {
    session,
    stored,
    keep: async (select) => `SELECT * FROM ${await keepTable(select)}`,

    async asSource(increment, { location }) {
      const localPath = run.scratchPath(".parquet");
      const options =
        "FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1, DICTIONARY_SIZE_LIMIT 1024, WRITE_BLOOM_FILTER false";
      await copyParquet(session, { select: increment, path: localPath, options });
      const file = required(await run.storage.stat(toLocation(localPath, "/")), "the derived versions");
      return openSource(run, { location, files: [{ ...file, location, localPath, folderValues: [] }] });
    },

    async asFiles({ metadata }, select) {
      const write = await setAside(run, session, writeTarget(metadata), select);
      return (commit) =>
        withUploads(run, metadata, async (uploads) => {
          await uploads.add(await write());
          return commit(await uploads.finished());
        });
    },
  };

  await session.run(`SET preserve_insertion_order = false; ${JOINS_AS_WRITTEN}`);
  const result = await work(bench).catch((error: unknown) =>
    blamingFiles(session, suspectsOf(fetched.flatMap(({ files }) => files)), () => Promise.reject(error)),
  );
  await session.run(`${tables.map((name) => `DROP TABLE ${name};`).join("")} SET preserve_insertion_order = true`);
  await Promise.all(fetched.map((each) => each.release()));
  return result;
}
