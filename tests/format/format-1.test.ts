import { readdirSync, readFileSync, statSync } from "node:fs";
import { CreateBucketCommand } from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import { check, join, maintain, rollback } from "../../src/index.ts";
import { newLake } from "../support/lake.ts";
import { s3Client } from "../support/services.ts";
import { BUCKET, FIXTURE, NAME, ROOT, versions } from "./fixture.ts";

const { metadataLocation, firstSnapshotId, sources } = JSON.parse(readFileSync(`${FIXTURE}/table.json`, "utf8"));
const storedRows = readFileSync(`${FIXTURE}/rows.jsonl`, "utf8")
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line));

async function restore() {
  const lake = await newLake({ storage: "s3" });
  const client = await s3Client(lake.s3);
  await client
    .send(new CreateBucketCommand({ Bucket: BUCKET }))
    .catch((error) => expect(error.name).toBe("BucketAlreadyOwnedByYou"))
    .finally(() => client.destroy());
  await lake.run(async ({ storage, catalog }) => {
    for (const key of readdirSync(`${FIXTURE}/bucket`, { recursive: true })) {
      const path = `${FIXTURE}/bucket/${key}`;
      if (statSync(path).isFile()) await storage.write(`${ROOT}/${key}`, readFileSync(path));
    }
    await catalog.swap(NAME, undefined, metadataLocation);
  });
  return lake;
}

test("a table stored in format 1 opens, checks, remembers its inputs, and can be extended", async () => {
  const lake = await restore();
  const on = { config: lake.config, table: NAME.name };
  expect(await lake.rows(NAME.name)).toEqual(storedRows);
  expect(await check({ ...on, against: sources, deep: true })).toMatchObject({
    status: "passed",
    rows: { actual: { open: 6, closed: 2 } },
    files: { deletes: 1 },
  });
  // Read again, the initial rows would be refused for reopening closed versions.
  expect(await join({ ...on, from: sources[0] })).toMatchObject({ status: "unchanged", rows: { read: 0 } });

  const marked = await lake.parquet("marked.parquet", versions([2, "Берёза", "2024-01-05", "2024-05-01"]));
  const rewritten = await lake.parquet("rewritten.parquet", versions([3, null, "2024-01-09", "2024-05-02"]));
  await join({ ...on, from: marked, mode: "merge-on-read" });
  await join({ ...on, from: rewritten, mode: "copy-on-write" });
  expect(await maintain(on)).toMatchObject({ status: "committed" });
  expect(await check({ ...on, against: [...sources, marked, rewritten] })).toMatchObject({
    status: "passed",
    rows: { actual: { open: 4, closed: 4 } },
  });
});

test("a table stored in format 1 rolls back to its first snapshot", async () => {
  const lake = await restore();
  const on = { config: lake.config, table: NAME.name };
  await rollback({ ...on, to: firstSnapshotId });
  expect(await lake.rows(NAME.name)).toHaveLength(5);
  expect(await join({ ...on, from: sources[1] })).toMatchObject({ status: "committed", rows: { replaced: 1 } });
});
