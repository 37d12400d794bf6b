import { readFile, rm, writeFile } from "node:fs/promises";
import { describe, expect, test } from "vitest";
import { check, copyInit, join, maintain } from "../../src/index.ts";
import { localPathOf } from "../../src/location.ts";
import { engine, failure, newTable, OPEN, TWO_MONTHS, versions } from "./support.ts";

const INITIAL = versions(
  [1, "old", "2020-01-01", "2023-01-09"],
  [1, "a", "2023-01-10"],
  [2, "b", "2023-02-10"],
  [3, "c", "2023-01-20"],
);
const INCREMENT = versions([1, "a", "2023-01-10", "2024-01-04"], [1, "a2", "2024-01-05"], [4, "d", "2024-01-06"]);
const JOINED = [
  [1, "old", "2020-01-01", "2023-01-09"],
  [1, "a", "2023-01-10", "2024-01-04"],
  [1, "a2", "2024-01-05", OPEN],
  [2, "b", "2023-02-10", OPEN],
  [3, "c", "2023-01-20", OPEN],
  [4, "d", "2024-01-06", OPEN],
];

async function loaded(options = {}) {
  const lake = await newTable(options);
  await lake.embedded.init(INITIAL, { partitioning: TWO_MONTHS });
  return lake;
}

const paths = async (lake) => (await lake.inspect("t")).files.map(({ file }) => file.file_path);

describe.each([
  { storage: "local", catalog: "sqlite" },
  { storage: "s3", catalog: "postgres" },
])("on $storage and $catalog", (options) => {
  test("copy-on-write rewrites only the file of a replaced version, in one snapshot", async () => {
    const lake = await loaded(options);
    const before = await paths(lake);
    const result = await lake.join(INCREMENT);
    expect(result).toMatchObject({
      status: "committed",
      rows: { read: 3, added: 2, replaced: 1 },
      files: { added: 3, removed: 1 },
    });
    expect(await lake.values()).toEqual(JOINED);
    expect((await paths(lake)).filter((path) => before.includes(path))).toHaveLength(2);
    expect((await lake.inspect("t")).table.metadata.snapshots).toHaveLength(2);
  });

  test("merge-on-read keeps one delete file for a data file, until that has no rows left", async () => {
    const lake = await newTable(options);
    await lake.embedded.init(versions(...[1, 2, 3].map((id) => [id, "a", "2023-01-01"])), { mode: "merge-on-read" });
    const deleteCounts = async () =>
      (await lake.inspect("t")).files.flatMap(({ deletes }) => deletes.map((each) => each.record_count));
    const counts = [];
    for (const id of [2, 1, 3]) {
      await lake.join(versions([id, "a", "2023-01-01", "2023-05-01"]));
      counts.push(await deleteCounts());
    }
    // Spark leaves a file whose rows are all deleted to maintain.
    expect(counts).toEqual([[1], [2], engine === "spark" ? [3] : []]);
    expect(await lake.values()).toEqual([1, 2, 3].map((id) => [id, "a", "2023-01-01", "2023-05-01"]));
  });
});

test.each(["copy-on-write", "merge-on-read"])(
  "each row of a mixed increment meets its own fate, by %s",
  async (mode) => {
    const lake = await newTable();
    const [jan, feb, mar] = ["2024-01-01", "2024-02-01", "2024-03-01"];
    const initial = [1, 2, 3, 4, 5, 6].map((id) => [id, "a", jan]);
    await lake.init(versions(...initial, [1, "a", jan], [7, "a", jan, feb], [8, "a", jan, feb], [9, "a", jan, feb]));
    const increment = versions(
      ...[[1, "a", jan]],
      ...[[2, "corrected", jan]],
      ...[
        [3, "a", jan],
        [3, "a", jan, feb],
        [3, null, mar],
        [3, null, mar],
      ],
      ...[
        [4, "gone", jan],
        [4, "gone", jan],
        [4, "moved", feb],
      ],
      ...[[5, "gone", mar]],
      ...[[7, "a", jan]],
      ...[[8, "a", jan, mar]],
      ...[[9, "gone", jan, null]],
      ...[[10, "", jan]],
    );
    const result = await lake.join(increment, { mode, deleteWhen: "value = 'gone'", allowReopen: true });

    expect(result.rows).toEqual({ read: 14, added: 3, replaced: 4, deleted: 2, unchanged: 2, duplicates: 3 });
    expect(result.files.addedDeletes > 0).toBe(mode === "merge-on-read");
    expect(result.stages.map(({ name }) => name).filter((name) => name !== "stage")).toEqual([
      ...["read", "survey", "probe", "validate", "rewrite", "commit"],
    ]);
    expect(await lake.values()).toEqual([
      [1, "a", jan, OPEN],
      [2, "corrected", jan, OPEN],
      [3, "a", jan, feb],
      [3, null, mar, OPEN],
      [4, "moved", feb, OPEN],
      [5, "a", jan, OPEN],
      [6, "a", jan, OPEN],
      [7, "a", jan, OPEN],
      [8, "a", jan, mar],
      [10, "", jan, OPEN],
    ]);
    const { metadata } = (await lake.inspect("t")).table;
    expect(metadata.properties).not.toHaveProperty(["write.merge.mode"]);
    expect(Object.keys(metadata.refs).sort()).toEqual(["main", "scd2-state"]);
    expect(metadata.snapshots.at(-1).summary).toMatchObject({ "scd2.command": "join", "scd2.rows-replaced": "4" });
    expect(await lake.run((run) => run.catalog.list())).toHaveLength(1);

    await lake.embedded.join(versions([10, "", jan, feb], [6, "a", jan, feb]), { mode });
    expect(await check({ ...lake.common, deep: true })).toMatchObject({ status: "passed", problems: [] });
    await maintain({ ...lake.common, expireOlderThan: "0s" });
    expect(await check({ ...lake.common, deep: true })).toMatchObject({
      rows: { actual: { open: 6, closed: 4 } },
      problems: [],
    });
  },
);

test("a table of the catalog is a source: its live rows under today's names, once for each snapshot", async () => {
  const lake = await loaded();
  await lake.embedded.join(INCREMENT, { mode: "merge-on-read" });
  const copy = { ...lake.onEngine, table: "copy", from: "table:t" };
  await copyInit(copy);
  expect(await lake.rows("copy")).toEqual(await lake.rows("t"));
  expect((await join(copy)).rows.read).toBe(0);
  await lake.embedded.join(versions([5, "e", "2024-02-01"]));
  expect((await join(copy)).rows).toMatchObject({ read: 7, added: 1, unchanged: 6 });
  expect(await failure(join({ ...copy, from: "table:nope" }))).toMatchObject({ kind: "usage" });
});

test("an input that was loaded is skipped, even after later ones, and commits nothing when forced", async () => {
  const lake = await loaded();
  const from = await lake.source(INCREMENT);
  const first = await join({ ...lake.onEngine, from });
  expect(await join({ ...lake.onEngine, from, force: true })).toMatchObject({
    status: "unchanged",
    metadataLocation: first.metadataLocation,
    rows: { unchanged: 3 },
  });
  expect(await lake.embedded.join(INCREMENT)).toMatchObject({ status: "unchanged", files: { added: 0, removed: 0 } });
  const later = await lake.embedded.join(versions([4, "d", "2024-01-06", "2024-02-01"]));
  expect(await join({ ...lake.onEngine, from })).toMatchObject({ status: "unchanged", snapshotId: later.snapshotId });
  expect(await join({ ...lake.common, from })).toMatchObject({ status: "unchanged", snapshotId: later.snapshotId });
  expect(lake.notices.at(-1)).toMatch(/already loaded.*--force/);
  await lake.init(INITIAL, { replace: true });
  expect(await join({ ...lake.common, from })).toMatchObject({ status: "committed" });
});

test("a dry run counts the changes and writes nothing", async () => {
  const lake = await loaded();
  const before = await lake.stored();
  expect(await lake.join(INCREMENT, { dryRun: true })).toMatchObject({
    status: "dry-run",
    rows: { added: 2, replaced: 1 },
    files: { added: 3, removed: 1 },
  });
  expect(await lake.stored()).toEqual(before);
});

test("a usual load never opens the old history; a backdated row does", async () => {
  const lake = await loaded();
  const old = (await paths(lake)).find((path) => path.includes("2020-01"));
  await rm(localPathOf(old));
  expect(await lake.join(INCREMENT)).toMatchObject({ status: "committed" });
  const error = await failure(lake.join(versions([1, "x", "2021-01-01", "2021-02-01"])));
  expect(error).toMatchObject({ kind: "refused", message: expect.stringContaining(old) });
});

test.each([
  ["a NULL key", [[null, "x", "2024-01-01"]], /a key is NULL \(1 row\).*id=NULL/s],
  ["a NULL start", [[7, "x", null]], /eff_from_dt, is NULL.*id=7/s],
  ["an end before the start", [[7, "x", "2024-02-01", "2024-01-31"]], /ends before it starts.*id=7/s],
  ["another open end", [[7, "x", "2024-02-01", "9999-12-31"]], /looks open.*5999-12-31.*id=7/s],
  ["a NULL end", [[7, "x", "2024-02-01", null]], /looks open/],
  ["an infinite end", [[7, "x", "2024-02-01", "infinity"]], /outside the years/],
  ["a second open version", [[2, "x", "2024-01-01"]], /overlap.*id=2.*closed/s],
  ["an overlap with closed history", [[1, "x", "2021-01-01", "2021-02-01"]], /overlap.*id=1/s],
  ["a closed version that grows", [[1, "old", "2020-01-01", "2023-01-10"]], /overlap.*--end-bound exclusive/s],
  ["a reopened version", [[1, "old", "2020-01-01"]], /reopen.*--allow-reopen/s],
  [
    "two rows for one version",
    [
      [7, "x", "2024-01-01"],
      [7, "y", "2024-01-01"],
    ],
    /repeated.*\(2 rows\).*id=7/s,
  ],
])("%s is refused whole, with the rule, the keys and a file of the rows", async (_, rows, message) => {
  const lake = await loaded();
  const before = await lake.stored();
  const error = await failure(lake.join(versions([9, "fine", "2024-01-01"], ...rows)));
  expect(error).toMatchObject({ kind: "refused", message: expect.stringMatching(message) });
  const [line] = (await readFile(/The rows are in (.*)$/.exec(error.message)[1], "utf8")).split("\n");
  expect(JSON.parse(line).id).toBe(rows[0][0]);
  expect(await lake.stored()).toEqual(before);
});

test("a delete corrects a wrong start, and a wrong condition is a usage error", async () => {
  const lake = await loaded();
  const rows = `SELECT *, if(value = 'x', 'D', 'U') AS op FROM (${versions([2, "x", "2023-02-10", null], [2, "b", "2023-03-01"])})`;
  for (const deleteWhen of ["nope = 1", "op::INT = 1", "true); SELECT (1"]) {
    expect(await failure(lake.join(rows, { deleteWhen, drop: ["op"] }))).toMatchObject({ kind: "usage" });
  }
  const result = await lake.join(rows, { deleteWhen: "OP = 'D' -- removed", drop: ["op"] });
  expect(result.rows).toMatchObject({ added: 1, deleted: 1 });
  expect((await lake.values()).filter(([id]) => id === 2)).toEqual([[2, "b", "2023-03-01", OPEN]]);
});

test("a damaged source or table file is named", async () => {
  const lake = await loaded();
  const from = await lake.source(`SELECT range AS id, md5(range::VARCHAR) AS value, DATE '2024-01-01' AS eff_from_dt,
    DATE '${OPEN}' AS eff_to_dt FROM range(10, 5000)`);
  const whole = await readFile(from);
  for (const bytes of [whole.subarray(0, 500), Buffer.alloc(0), Buffer.from(whole).fill(255, 4, whole.length - 2000)]) {
    await writeFile(from, bytes);
    expect(await failure(join({ ...lake.onEngine, from }))).toMatchObject({
      kind: "refused",
      message: expect.stringContaining(from),
    });
  }
  const stored = (await paths(lake)).find(
    (path) => path.endsWith(".parquet") && path.includes("5999-12/eff_from_dt_month=2023-01"),
  );
  await writeFile(localPathOf(stored), "not Parquet at all");
  expect(await failure(lake.join(INCREMENT))).toMatchObject({
    kind: "refused",
    message: expect.stringContaining(stored),
  });
});

describe("copy_init", () => {
  test("needs --replace for a table that exists, and then keeps the earlier snapshot", async () => {
    const lake = await loaded();
    expect(await failure(lake.init(INITIAL))).toMatchObject({
      kind: "usage",
      message: expect.stringContaining("--replace"),
    });
    await lake.init("SELECT 'k' AS code, TIMESTAMP '2024-01-01 10:00' AS a, NULL::TIMESTAMP AS b", {
      replace: true,
      key: ["code"],
      validFrom: "a",
      validTo: "b",
    });
    expect(await lake.rows("t")).toEqual([{ code: "k", a: "2024-01-01T10:00:00", b: null }]);
    expect((await lake.inspect("t")).table.metadata.snapshots).toHaveLength(2);
  });

  test.each([
    [[[1, "a", "2024-01-01", "9999-12-31"]], "9999-12-31"],
    [[[1, "a", "2024-01-01", null]], "null"],
    [[[1, "a", "2024-01-01", "2024-02-01"]], OPEN],
    [[], OPEN],
  ])("takes the open end from the data, else from open_dt: %j", async (rows, openEnd) => {
    const lake = await newTable();
    await lake.init(versions(...rows));
    expect((await lake.inspect("t")).table.metadata.properties["scd2.open-end"]).toBe(openEnd);
    expect(await lake.values()).toEqual(rows);
  });

  test.each([
    ["two marks for open", versions([1, "a", "2024-01-01", null], [2, "a", "2024-01-01"]), /looks open/],
    ["an overlap", versions([1, "a", "2024-01-01"], [1, "b", "2024-03-01"]), /overlap/],
    ["a float key", `SELECT * REPLACE (id::DOUBLE AS id) FROM (${INITIAL})`, /"id" is a double/],
  ])("refuses %s, and creates no table", async (_, select, message) => {
    const lake = await newTable();
    expect(await failure(lake.init(select))).toMatchObject({
      kind: "refused",
      message: expect.stringMatching(message),
    });
    expect(await failure(lake.inspect("t"))).toMatchObject({ kind: "usage" });
  });
});
