import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { mkdtemp, readdir, realpath, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { DuckDBInstance } from "@duckdb/node-api";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { findTable, loadTable } from "../../src/catalog/table.ts";
import { quoteText } from "../../src/engine/sql.ts";
import { planFiles } from "../../src/iceberg/scan.ts";
import { check, show } from "../../src/index.ts";
import type { Run } from "../../src/run/run.ts";
import { withRun } from "../../src/run/with-run.ts";
import { type Bucket, newBucket, newDatabase } from "../support/services.ts";
import { asSql, type Version } from "./model.ts";

export const TABLE = "history";
const NAME = { namespace: "default", name: TABLE };

/** `local` is a folder with SQLite; `remote` is S3 with Postgres. */
export type Setup = "local" | "remote";
export type Site = Awaited<ReturnType<typeof newSite>>;

let services: Promise<[Bucket, string]> | undefined;

/** One table's own folder, catalog name and warehouse. Its methods work in this process and past any proxy. */
export async function newSite(setup: Setup) {
  const dir = await realpath(await mkdtemp(join(tmpdir(), "scd2-faults-")));
  if (setup === "remote") services ??= Promise.all([newBucket(), newDatabase()]);
  const [s3, catalogUri] = (setup === "remote" && (await services)) || [];
  const config = join(dir, "config.ini");
  const remote = s3 && [
    `[catalog]\nname = ${basename(dir)}\nuri = ${catalogUri}\nwarehouse = s3://${s3.bucket}/${basename(dir)}`,
    `[s3]\nendpoint = ${s3.endpoint}\nregion = ${s3.region}\naccess_key = ${s3.accessKey}\nsecret_key = ${s3.secretKey}`,
  ];
  await writeFile(config, ["[global]\ntemp_dir = scratch\nmax_threads = 2", ...(remote ?? [])].join("\n"));
  const options = { config, table: TABLE };
  const run = <T>(work: (run: Run) => Promise<T>) => withRun("inspect", { config }, work);

  return {
    dir,
    options,
    s3,
    catalogUri,
    table: () => run((deps) => findTable(deps, NAME)),
    scratchFolders: () => readdir(join(dir, "scratch")).catch(() => []),
    remove: () => rm(dir, { recursive: true, force: true }),

    async source(rows: readonly Version[]) {
      const path = join(dir, `${randomUUID()}.parquet`);
      const instance = await DuckDBInstance.create(":memory:", { threads: "1", autoinstall_known_extensions: "false" });
      const connection = await instance.connect();
      await connection.run(`COPY (${asSql(rows)}) TO ${quoteText(path)} (FORMAT parquet)`);
      connection.closeSync();
      instance.closeSync();
      return path;
    },

    setProperties: (properties: Record<string, string>) =>
      run(async (deps) => {
        const table = await loadTable(deps, NAME);
        await commitMetadata(deps, table, {
          ...table.metadata,
          properties: { ...table.metadata.properties, ...properties },
        });
      }),

    warehouseFiles: () =>
      run(async ({ storage, config }) => {
        const locations = [];
        for await (const file of storage.list(config.catalog.warehouse)) locations.push(file.location);
        return locations.sort();
      }),

    /** The rows, or undefined without a table. Throws unless `check` passes and every snapshot has all its files. */
    async verifiedRows(): Promise<Version[] | undefined> {
      const exists = await run(async (deps) => {
        const table = await findTable(deps, NAME);
        if (!table) return false;
        const scans = await Promise.all(
          table.metadata.snapshots.map((each) => planFiles(deps.storage, table.metadata, each)),
        );
        const needed = scans.flat().flatMap(({ file, deletes }) => [file, ...deletes]);
        const stored = new Set<string>();
        for await (const file of deps.storage.list(table.metadata.location)) stored.add(file.location);
        for (const { file_path: path } of needed) assert.ok(stored.has(path), `a snapshot lacks ${path}`);
        return true;
      });
      if (!exists) return undefined;
      assert.deepEqual((await check(options)).problems, []);
      const pieces: string[] = [];
      await show({ ...options, format: "jsonl", write: (text) => void pieces.push(text) });
      const lines = pieces.join("").split("\n");
      return lines.slice(0, -1).map((line) => JSON.parse(line));
    },
  };
}
