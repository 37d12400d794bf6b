import { expect, test } from "vitest";
import { failure } from "../support/failure.ts";
import { newLake } from "../support/lake.ts";
import { checked, clients, countsOf, deleting, examplesOf, fieldsOf, OPEN, plant } from "./plant.ts";

test("passes gaps, one-day versions and keys with no open version", async () => {
  const lake = await newLake();
  await plant(lake, [
    clients(
      [1, "a", "2024-01-01", "2024-01-01"],
      [1, "b", "2024-01-02", "2024-01-31"],
      [2, "a", "2024-01-01", "2024-02-01"],
    ),
    clients([1, "c", "2024-06-01", OPEN]),
  ]);
  expect(await checked(lake)).toMatchObject({
    status: "passed",
    table: "default.t",
    problems: [],
    rows: { actual: { open: 1, closed: 3 }, expected: null },
    files: { data: 2, deletes: 0 },
  });
});

test("counts and names the rows that break each rule, across files", async () => {
  const lake = await newLake();
  await plant(lake, [
    clients(
      [null, "a", "2024-01-01", OPEN],
      [2, "a", null, OPEN],
      [3, "a", "2024-01-02", "2024-01-01"],
      [4, "a", "2024-01-01", null],
      [5, "a", "2024-01-01", "9999-12-31"],
      [6, "a", "2024-01-01", "2999-01-01"],
      [7, "a", "2024-01-01", OPEN],
      [8, "a", "2024-01-01", "2024-02-01"],
      [9, "a", "2024-01-01", OPEN],
    ),
    clients([7, "a", "2024-01-01", OPEN], [8, "b", "2024-02-01", OPEN], [9, "b", "2024-05-01", OPEN]),
  ]);
  const result = await checked(lake);
  expect(result.status).toBe("failed");
  expect(countsOf(result)).toEqual({
    "null-key": 1,
    "null-start": 1,
    "end-before-start": 1,
    "stray-open-end": 3,
    "repeated-version": 1,
    overlap: 2,
  });
  expect(examplesOf(result).overlap?.[0]).toBe(
    "id = 8, eff_from_dt = 2024-01-01, eff_to_dt = 2024-02-01: the next starts at 2024-02-01",
  );
});

test("takes another engine's settings as options", async () => {
  const lake = await newLake();
  const fields = fieldsOf({ rule: "string", 'n"o': "int", since: "timestamptz", until: "timestamptz" });
  const select = `SELECT a AS rule, b AS "n""o", c::TIMESTAMPTZ AS since, d::TIMESTAMPTZ AS until FROM (VALUES
    ('x', 1, '2024-01-01 00:00:00', '2024-01-01 12:00:00'), ('x', 1, '2024-01-01 12:00:00', NULL),
    ('x', 2, '2024-01-01 06:00:00', NULL)) t(a, b, c, d)`;
  await plant(lake, [select], { fields });
  const settings = { key: ["rule", 'n"o'], validFrom: "since", validTo: "until", openEnd: "null" };

  expect(await checked(lake, settings)).toMatchObject({ status: "passed", rows: { actual: { open: 2, closed: 1 } } });
  expect(countsOf(await checked(lake, { ...settings, endBound: "inclusive" }))).toEqual({ overlap: 1 });
  expect(countsOf(await checked(lake, { ...settings, key: ["rule"] }))).toEqual({ overlap: 2 });
  expect(countsOf(await checked(lake, { ...settings, openEnd: OPEN }))).toEqual({ "stray-open-end": 2 });
});

test("fails an end after an early open end", async () => {
  const lake = await newLake();
  await plant(lake, [clients([1, "a", "2024-01-01", "2099-12-31"], [2, "a", "2024-01-01", "2100-01-01"])]);
  expect(countsOf(await checked(lake, { openEnd: "2099-12-31" }))).toEqual({ "stray-open-end": 1 });
});

test("applies position deletes", async () => {
  const lake = await newLake();
  const [first] = await plant(lake, [
    clients([1, "a", "2024-01-01", OPEN], [2, "a", "2024-01-01", OPEN]),
    clients([2, "a", "2024-01-01", "2024-01-31"], [2, "b", "2024-02-01", OPEN]),
  ]);
  expect((await checked(lake)).status).toBe("failed");
  await plant(lake, [deleting(first, 1)]);
  expect(await checked(lake)).toMatchObject({
    status: "passed",
    rows: { actual: { open: 2, closed: 1 } },
    files: { data: 2, deletes: 1 },
  });
});

test("finds an overlap and a changed value in a table of many slices", async () => {
  const lake = await newLake({ ini: "memory_limit = 200MB" });
  const rows = (name: string) => `SELECT range AS id, ${name} AS name, DATE '2024-01-01' AS eff_from_dt,
    DATE '${OPEN}' AS eff_to_dt FROM range(1200000)`;
  const extra = clients([777_777, "b", "2024-03-01", OPEN]);
  await plant(lake, [rows("if(range = 5, 'z', 'a')"), extra]);
  const against = [await lake.parquet("init.parquet", rows("'a'")), await lake.parquet("incr.parquet", extra)];
  const result = await checked(lake, { against });
  expect(countsOf(result)).toEqual({ overlap: 1, "changed-row": 1 });
  expect(result.rows).toEqual({ actual: { open: 1_200_001, closed: 0 }, expected: { open: 1_200_001, closed: 0 } });
  expect((await lake.logs()).join("").match(/slice of keys/g)?.length).toBeGreaterThan(1);
});

test.each([
  [{ table: undefined }, /Name a table/],
  [{ level: 1, table: "t" }, /either -l/],
  [{ against: [] }, /list of sources/],
  [{ drop: ["op"] }, /--against/],
  [{ table: "nothing" }, /nothing/],
])("refuses the options %o", async (options, message) => {
  await expect(checked(await newLake(), options)).rejects.toSatisfy(failure("usage", message));
});
