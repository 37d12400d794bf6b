import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { readFiles } from "../../src/marts/relation.ts";
import { listSource } from "../../src/sources/list.ts";
import { newLake } from "../support/lake.ts";
import { startS3Proxy } from "../support/proxy.ts";
import { facts, martIn } from "./support.ts";

async function lakeWithFacts() {
  const lake = await newLake({ storage: "s3" });
  const location = `s3://${lake.s3.bucket}/facts`;
  for (const day of [1, 2, 3]) {
    const path = await lake.parquet("f.parquet", facts([1, `2024-01-0${day}`, day]));
    await lake.run((run) => run.storage.moveIn(path, `${location}/d=2024-01-0${day}/f.parquet`));
  }
  return { lake, location };
}

test("on S3 only the period's folders are listed and fetched", async () => {
  const { lake, location } = await lakeWithFacts();
  const proxy = await startS3Proxy(lake.s3.endpoint);
  onTestFinished(proxy.close);
  await writeFile(lake.config, (await readFile(lake.config, "utf8")).replace(lake.s3.endpoint, proxy.endpoint));
  const m = await martIn(lake, { facts: location, partition_column: "d" });
  await m.day("2024-01-02");

  const touched = proxy.requests.flatMap(({ url }) => /facts[^&?]*/.exec(decodeURIComponent(url)) ?? []);
  expect([...new Set(touched)].sort()).toEqual([
    "facts/d=2024-01-02/",
    "facts/d=2024-01-02/f.parquet",
    "facts/d=__HIVE_DEFAULT_PARTITION__/",
  ]);
  expect(await m.lines()).toEqual(["1 2 2024-01-02"]);
});

test("of large remote files only the used columns stay in the scratch folder, until they are released", async () => {
  const { lake, location } = await lakeWithFacts();
  await lake.run(async (run) => {
    const inScratch = async () =>
      (await readdir(join(lake.dir, "scratch"), { recursive: true })).filter((name) => name.endsWith(".parquet"));
    const files = (await listSource(run.storage, location)).files.map((file) => ({ ...file, size: 100 << 20 }));
    const relation = await readFiles(run, { location, files }, { role: "the facts", uses: (name) => /x|d/.test(name) });
    const session = await run.duckdb.session();

    expect(await session.all(`SELECT x, day(d)::INT AS d FROM (${relation.select}) ORDER BY x`)).toEqual(
      [1, 2, 3].map((day) => ({ x: day, d: day })),
    );
    expect(relation.suspects.map(({ shape }) => shape.fields.map(({ name }) => name).join())).toEqual(["x,d", "x,d"]);
    expect(await inScratch()).toHaveLength(2);
    await relation.release();
    expect(await inScratch()).toEqual([]);
  });
});
