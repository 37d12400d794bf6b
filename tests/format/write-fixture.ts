// Wrote tests/fixtures/format-1: `npx tsx tests/format/write-fixture.ts`. That table stands for what users have
// stored, so it is never written again; a new stored format gets a new folder.
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join as joinPath } from "node:path";
import { CreateBucketCommand } from "@aws-sdk/client-s3";
import { buildApp } from "fauxqs";
import { quoteText } from "../../src/engine/sql.ts";
import { copyInit, join, maintain, show } from "../../src/index.ts";
import { withRun } from "../../src/run/with-run.ts";
import { s3Client } from "../support/services.ts";
import { BUCKET, FIXTURE, NAME, ROOT, versions } from "./fixture.ts";

const OPEN = "5999-12-31";
const SOURCES = {
  "0-init": versions(
    [1, "Alder", "2024-01-01", OPEN],
    [2, "Берёза", "2024-01-05", OPEN],
    [3, null, "2024-01-09", OPEN],
    [4, "", "2024-02-01", OPEN],
    [5, "Elm", "2024-02-02", OPEN],
  ),
  "1-rewrite": versions([4, "", "2024-02-01", "2024-02-29"], [4, "Fir", "2024-03-01", OPEN]),
  "2-add": versions([6, "Hazel", "2024-03-02", OPEN]),
  "3-deletes": versions([1, "Alder", "2024-01-01", "2024-04-09"], [1, "Larch", "2024-04-10", OPEN]),
};

if (existsSync(`${FIXTURE}/bucket`)) throw new Error(`${FIXTURE} is already written.`);
process.env.AWS_EC2_METADATA_DISABLED = "true";
const server = buildApp({ logger: false });
const endpoint = await server.listen({ host: "127.0.0.1", port: 0 });
const dir = await mkdtemp(joinPath(tmpdir(), "scd2-fixture-"));
try {
  const client = await s3Client({
    bucket: BUCKET,
    endpoint,
    region: "us-east-1",
    accessKey: "key",
    secretKey: "secret",
  });
  await client.send(new CreateBucketCommand({ Bucket: BUCKET })).finally(() => client.destroy());
  const on = { config: joinPath(dir, "config.ini"), table: NAME.name };
  await writeFile(
    on.config,
    `[catalog]\nwarehouse = ${ROOT}\n[s3]\nendpoint = ${endpoint}\nregion = us-east-1\npath_style = true\n` +
      "access_key = key\nsecret_key = secret\n",
  );
  const source = (name: string) => `${ROOT}/source/${name}.parquet`;
  await withRun("sources", on, async (run) => {
    for (const [name, select] of Object.entries(SOURCES)) {
      const path = run.scratchPath(".parquet");
      await (await run.engine.session()).run(`COPY (${select}) TO ${quoteText(path)} (FORMAT parquet)`);
      await run.storage.moveIn(path, source(name));
    }
  });

  const first = await copyInit({ ...on, from: source("0-init") });
  await join({ ...on, from: source("1-rewrite"), mode: "copy-on-write" });
  await join({ ...on, from: source("2-add") });
  await maintain(on);
  const { metadataLocation } = await join({ ...on, from: source("3-deletes"), mode: "merge-on-read" });

  await withRun("copy", on, async ({ storage }) => {
    for await (const { location } of storage.list(ROOT)) {
      const path = `${FIXTURE}/bucket${location.slice(ROOT.length)}`;
      await mkdir(dirname(path), { recursive: true });
      await writeFile(path, await storage.read(location));
    }
  });
  const pointer = { metadataLocation, firstSnapshotId: first.snapshotId, sources: Object.keys(SOURCES).map(source) };
  await writeFile(`${FIXTURE}/table.json`, `${JSON.stringify(pointer, null, 2)}\n`);
  const lines: string[] = [];
  await show({ ...on, format: "jsonl", write: (text) => void lines.push(text) });
  await writeFile(`${FIXTURE}/rows.jsonl`, lines.join(""));
} finally {
  await server.close();
  await rm(dir, { recursive: true });
}
