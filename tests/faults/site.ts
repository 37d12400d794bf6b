import assert from "node:assert/strict";
import { createHash, randomUUID } from "node:crypto";
import { mkdtemp, readdir, readFile, realpath, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { DuckDBInstance } from "@duckdb/node-api";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { findTable, loadTable } from "../../src/catalog/table.ts";
import { quotePaths, quoteText } from "../../src/engine/sql.ts";
import { planFiles } from "../../src/iceberg/scan.ts";
import { check, show } from "../../src/index.ts";
import { localPathOf } from "../../src/location.ts";
import type { Run } from "../../src/run/run.ts";
import { withRun } from "../../src/run/with-run.ts";
import type { Storage } from "../../src/storage/storage.ts";
import { type Bucket, newBucket, newDatabase, newRestCatalog } from "../support/services.ts";
import { asSql, type Version } from "./model.ts";

export const TABLE = "history";

/** `local` is a folder with SQLite; `remote` is S3 with Postgres; `rest` is S3 with Iceberg's REST server. */
export type Setup = "local" | "remote" | "rest";
export type Site = Awaited<ReturnType<typeof newSite>>;

/** A busy machine must not pass for a dead service. */
const TIMEOUT_SECONDS = 120;

let bucket: Promise<Bucket> | undefined;
let database: Promise<string> | undefined;
let duckdb: Promise<DuckDBInstance> | undefined;

async function query(sql: string) {
  duckdb ??= DuckDBInstance.create(":memory:", { threads: "1", autoinstall_known_extensions: "false" });
  const connection = await (await duckdb).connect();
  try {
    return (await connection.runAndReadAll(sql)).getRowObjectsJson();
  } finally {
    connection.closeSync();
  }
}

/** The digest of each file's bytes, by location. On S3 that is the ETag. */
export async function digestsBelow(storage: Storage, root: string): Promise<Map<string, string>> {
  const files: [string, string][] = [];
  for await (const { location, version } of storage.list(root)) {
    const path = localPathOf(location);
    files.push([
      location,
      path
        ? createHash("md5")
            .update(await readFile(path))
            .digest("hex")
        : version,
    ]);
  }
  return new Map(files.sort());
}

/** A folder, catalog name and warehouse of its own. Its methods work in this process and past any proxy. */
export async function newSite(setup: Setup) {
  const dir = await realpath(await mkdtemp(join(tmpdir(), "scd2-faults-")));
  if (setup !== "local") bucket ??= newBucket();
  if (setup === "remote") database ??= newDatabase();
  const s3 = setup === "local" ? undefined : await bucket;
  const root = s3 ? `s3://${s3.bucket}/${basename(dir)}` : `file://${dir}/stored`;
  const catalogUri = s3 && (await (setup === "rest" ? newRestCatalog(dir, `${root}/warehouse`, s3) : database));
  // Or the first run, by which faults are aimed, would make more requests than the others.
  if (setup === "rest")
    await fetch(`${catalogUri}/v1/namespaces`, { method: "POST", body: '{"namespace":["default"]}' });
  const config = join(dir, "config.ini");
  const remote = s3 && [
    `name = ${basename(dir)}\nuri = ${catalogUri}\ntimeout = ${TIMEOUT_SECONDS}`,
    `[s3]\nendpoint = ${s3.endpoint}\nregion = ${s3.region}\ntimeout = ${TIMEOUT_SECONDS}`,
    `access_key = ${s3.accessKey}\nsecret_key = ${s3.secretKey}`,
  ];
  const shared = `[global]\ntemp_dir = scratch\nmax_threads = 2\n[catalog]\nwarehouse = ${root}/warehouse`;
  await writeFile(config, [shared, ...(remote ?? [])].join("\n"));
  const run = <T>(work: (run: Run) => Promise<T>) => withRun("inspect", { config }, work);
  const nameOf = (name: string) => ({ namespace: "default", name });
  /** By the pointer and the bytes of every file: the same bytes need no second reading. */
  const known = new Map<string, object[]>();

  /** No rows without a table. Throws unless every snapshot has all its files, and a history passes `check`. */
  const verified = (table = TABLE) =>
    run(async (deps) => {
      const found = await findTable(deps, nameOf(table));
      if (!found) return {};
      const { metadata, metadataLocation } = found;
      const stored = await digestsBelow(deps.storage, metadata.location);
      const key = createHash("sha256")
        .update(JSON.stringify([metadataLocation, ...stored]))
        .digest("hex");
      if (known.has(key)) return { metadataLocation, rows: known.get(key) };

      const scans = await Promise.all(metadata.snapshots.map((each) => planFiles(deps.storage, metadata, each)));
      const needed = scans.flat().flatMap(({ file, deletes }) => [file, ...deletes]);
      for (const { file_path: path } of needed) assert.ok(stored.has(path), `a snapshot lacks ${path}`);
      if (table === TABLE) assert.deepEqual((await check({ config, table })).problems, []);
      const pieces: string[] = [];
      await show({ config, table, format: "jsonl", write: (text) => void pieces.push(text) });
      const rows = pieces
        .join("")
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line));
      known.set(key, rows);
      return { metadataLocation, rows };
    });

  return {
    setup,
    dir,
    /** Holds the warehouse, and any export. */
    root,
    options: { config, table: TABLE },
    s3,
    catalogUri,
    run,
    verified,
    verifiedRows: async () => (await verified()).rows,
    table: (name = TABLE) => run((deps) => findTable(deps, nameOf(name))),
    files: () => run(({ storage }) => digestsBelow(storage, root)),
    scratchFolders: () => readdir(join(dir, "scratch")).catch(() => []),
    remove: () => rm(dir, { recursive: true, force: true }),

    async source(rows: readonly Version[]) {
      const path = join(dir, `${randomUUID()}.parquet`);
      await query(`COPY (${asSql(rows)}) TO ${quoteText(path)} (FORMAT parquet)`);
      return path;
    },

    readParquet: (locations: readonly string[]) =>
      run(async ({ storage, scratchPath }) => {
        const paths = locations.map(() => scratchPath(".parquet"));
        await Promise.all(locations.map((location, index) => storage.download(location, paths[index])));
        return query(`SELECT * FROM read_parquet(${quotePaths(paths)})`);
      }),

    setProperties: (properties: Record<string, string>, name = TABLE) =>
      run(async (deps) => {
        const table = await loadTable(deps, nameOf(name));
        await commitMetadata(deps, table, {
          ...table.metadata,
          properties: { ...table.metadata.properties, ...properties },
        });
      }),
  };
}
