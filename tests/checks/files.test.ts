import { readFile, rm, truncate, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { readManifestList } from "../../src/iceberg/manifest-list.ts";
import { bucketOf } from "../../src/iceberg/transforms.ts";
import { localPathOf } from "../../src/location.ts";
import { newLake } from "../support/lake.ts";
import { checked, clients, countsOf, deleting, examplesOf, OPEN, OPEN_MONTH, pathOf, plant } from "./plant.ts";

const JANUARY_2024 = 648;
const open = (id: number) => clients([id, "a", "2024-01-01", OPEN]);

test("names each missing, cut and unreadable file, and still reads the others", async () => {
  const lake = await newLake();
  const files = await plant(lake, [1, 2, 3, 4, 5].map(open));
  await rm(pathOf(files[0]));
  await truncate(pathOf(files[1]), 100);
  for (const file of files.slice(2, 4)) await writeFile(pathOf(file), Buffer.alloc(file.file_size_in_bytes));

  const result = await checked(lake, { against: [await lake.parquet("init.parquet", open(1))] });
  expect(countsOf(result)).toEqual({ "missing-file": 1, "file-size": 1, "unreadable-file": 2 });
  expect(examplesOf(result)).toMatchObject({
    "missing-file": [files[0]?.file_path],
    "file-size": [`${files[1]?.file_path}: 100 bytes, not ${files[1]?.file_size_in_bytes}`],
  });
  expect(examplesOf(result)["unreadable-file"]?.join()).toContain(files[3]?.file_path);
  expect(result).toMatchObject({ status: "failed", rows: { actual: { open: 1, closed: 0 }, expected: null } });
  expect(result.notices.join()).toMatch(/not compared/);
});

test("names a file whose damage lies outside the key columns when it compares rows", async () => {
  const lake = await newLake();
  const rows = `SELECT range AS id, md5(range::VARCHAR) AS name, DATE '2024-01-01' AS eff_from_dt,
    DATE '${OPEN}' AS eff_to_dt FROM range(20000)`;
  const [file] = await plant(lake, [rows]);
  const nameStart = 4 + (file?.column_sizes.get(1) ?? 0);
  await writeFile(pathOf(file), (await readFile(pathOf(file))).fill(0xff, nameStart + 30, nameStart + 300));
  const result = await checked(lake, { against: [await lake.parquet("init.parquet", rows)] });
  expect(examplesOf(result)).toEqual({ "unreadable-file": [expect.stringContaining(file?.file_path ?? "?")] });
});

test("names a missing manifest", async () => {
  const lake = await newLake();
  await plant(lake, [open(1)]);
  const { table } = await lake.inspect("t");
  const [manifest] = await lake.run((run) => readManifestList(run.storage, table.metadata.snapshots[0]));
  await rm(localPathOf(manifest?.manifest_path ?? "") ?? "");
  expect(examplesOf(await checked(lake))).toEqual({ "missing-file": [manifest?.manifest_path] });
});

test("fails a wrong row count, of data and of deletes", async () => {
  const lake = await newLake();
  const [file] = await plant(lake, [{ select: open(1), claim: () => ({ record_count: 2 }) }]);
  const [deletes] = await plant(lake, [{ ...deleting(file, 0), claim: () => ({ record_count: 3 }) }]);
  expect(examplesOf(await checked(lake))).toEqual({
    "file-row-count": [`${file?.file_path}: 1 rows, not 2`, `${deletes?.file_path}: 1 rows, not 3`].sort(),
  });
});

test("judges a file's partition by its rows, even where its bounds agree with the claim", async () => {
  const lake = await newLake();
  const partition = [OPEN_MONTH, JANUARY_2024];
  const noBounds = () => ({ lower_bounds: new Map(), upper_bounds: new Map() });
  const files = await plant(
    lake,
    [
      { select: clients([1, "a", "2024-01-01", OPEN], [2, "a", "2024-01-31", OPEN]), partition },
      { select: clients([3, "a", "2024-01-31", OPEN], [4, "a", "2024-02-01", OPEN]), partition, claim: noBounds },
      { select: clients([5, "a", "2024-01-01", "2024-01-02"]), partition },
      { select: open(6), partition: [null, JANUARY_2024] },
    ],
    { partitionBy: { eff_to_dt: "month", eff_from_dt: "month" } },
  );
  const result = await checked(lake);
  expect(countsOf(result)).toEqual({ "file-partition": 3 });
  expect(examplesOf(result)["file-partition"]).toContain(
    `${files[1]?.file_path}: eff_from_dt holds 2024-01-31 to 2024-02-01, in eff_to_dt_part=5999-12/eff_from_dt_part=2024-01`,
  );
});

test("judges NULL, identity, truncated and bucketed partitions", async () => {
  const lake = await newLake();
  const file = (id: number, name: string, partition: [bigint, string], bucket = bucketOf(4, "date", 19_723)) => ({
    select: clients([id, name, "2024-01-01", null]),
    partition: [...partition, null, bucket],
  });
  const partitionBy = { id: "truncate[10]", name: "identity", eff_to_dt: "year", eff_from_dt: "bucket[4]" };
  await plant(lake, [file(-1, "a", [-10n, "a"]), file(19, "b", [10n, "b"])], { partitionBy });
  expect(await checked(lake, { openEnd: "null" })).toMatchObject({ status: "passed", notices: [] });
  await plant(lake, [file(20, "a", [10n, "a"]), file(30, "a", [30n, "b"]), file(40, "a", [40n, "a"], 4)]);
  expect(countsOf(await checked(lake, { openEnd: "null" }))).toEqual({ "file-partition": 3 });
});

test("fails delete files that readers would not match with their data file, or that are missing", async () => {
  const lake = await newLake();
  const partition = [OPEN_MONTH];
  const [first, second, third] = await plant(
    lake,
    [1, 2, 3].map((id) => ({ select: open(id), partition })),
    { partitionBy: { eff_to_dt: "month" } },
  );
  const [misplaced, misdirected, lost] = await plant(lake, [
    { ...deleting(first, 0), partition: [JANUARY_2024] },
    { ...deleting(second, 0), claim: () => ({ referenced_data_file: first?.file_path }) },
    deleting(third, 0),
  ]);
  await rm(pathOf(lost));
  expect(examplesOf(await checked(lake))).toEqual({
    "missing-file": [lost?.file_path],
    "file-partition": [expect.stringContaining(`${misplaced?.file_path}: `)],
    "file-bounds": [expect.stringContaining(`${misdirected?.file_path}: `)],
  });
});

test("names missing and damaged files on S3", async () => {
  const lake = await newLake({ storage: "s3" });
  const large = `SELECT range + 10 AS id, md5(range::VARCHAR) AS name, DATE '2024-01-01' AS eff_from_dt,
    DATE '${OPEN}' AS eff_to_dt FROM range(5000)`;
  const [missing, damaged] = await plant(lake, [open(1), large, open(2)]);
  await lake.run(async ({ storage }) => {
    await storage.remove([missing?.file_path ?? ""]);
    await storage.write(damaged?.file_path ?? "", Buffer.alloc(damaged?.file_size_in_bytes ?? 0));
  });
  const result = await checked(lake);
  expect(examplesOf(result)).toEqual({
    "missing-file": [missing?.file_path],
    "unreadable-file": [expect.stringContaining(`${damaged?.file_path}: `)],
  });
  expect(result.rows.actual).toEqual({ open: 1, closed: 0 });
});
