import { readFile, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import type { DataFile } from "../../src/iceberg/types.ts";
import { encodeValue } from "../../src/iceberg/values.ts";
import { newLake } from "../support/lake.ts";
import { CLIENTS, checked, clients, countsOf, deleting, examplesOf, OPEN, pathOf, plant } from "./plant.ts";
import { ALL_NULL, WIDE, wideRows } from "./wide.ts";

const deep = { deep: true };
const open = (id: number) => clients([id, "a", "2024-01-01", OPEN]);

type Metric = "value_counts" | "null_value_counts" | "nan_value_counts" | "lower_bounds" | "upper_bounds";

const claiming = (metric: Metric, id: number, value: unknown) => (file: DataFile) => ({
  [metric]: new Map<number, unknown>(file[metric]).set(id, value),
});

/** The locations that a result names, with the rule that each breaks. */
function blamed(result: Awaited<ReturnType<typeof checked>>) {
  return Object.fromEntries(
    result.problems.flatMap(({ rule, examples }) => examples.map((example) => [example.split(": ")[0], rule])),
  );
}

test("passes true claims on every type, at any depth, and on delete files", async () => {
  const lake = await newLake();
  const select = wideRows([{}, ALL_NULL, { ratio: "'NaN'", small: "'-0.0'", text: "''", flag: "false", huge: "1" }]);
  const claim = (file: DataFile) => ({
    ...claiming("nan_value_counts", 7, 1)(file),
    ...claiming("null_value_counts", 104, 1)(file),
    ...claiming("upper_bounds", 101, Buffer.from("x"))(file),
  });
  const [file] = await plant(lake, [{ select, claim }], { fields: WIDE, checksums: true });
  await plant(lake, [deleting(file, 0, 2)], { checksums: true });
  const result = await checked(lake, deep);
  expect(result.problems).toEqual([]);
  expect(result.stages.find(({ name }) => name === "deep")?.rows).toBe(5);
});

test("fails a bound that is wrong by the least step, in each type", async () => {
  const bounds = [
    ["lower_bounds", "count", -6],
    ["upper_bounds", "id", -1n],
    ["upper_bounds", "text", "a text of more t"],
    ["lower_bounds", "other", "ê"],
    ["upper_bounds", "ratio", 1.4999999999999998],
    ["upper_bounds", "money", -1235n],
    ["lower_bounds", "huge", -12345678901234567890123456789011n],
    ["upper_bounds", "flag", false],
    ["upper_bounds", "eff_from_dt", 19722],
    ["lower_bounds", "clock", 45_296_789_001n],
    ["lower_bounds", "local", 0n],
    ["upper_bounds", "uid", Buffer.from("f0000000000040008000000000000000", "hex")],
    ["upper_bounds", "bytes", Buffer.of(0xff)],
  ] as const;
  const lake = await newLake();
  const files = bounds.map(([metric, name, value], id) => {
    const field = WIDE.find((each) => each.name === name);
    const claim = claiming(metric, field?.id ?? 0, encodeValue(field?.type ?? "", value));
    return { select: wideRows([{ id: String(id) }]), claim };
  });
  const nested = { select: wideRows([{ id: "99" }]), claim: claiming("lower_bounds", 106, Buffer.from("y")) };
  await plant(lake, [...files, nested], { fields: WIDE });
  expect(countsOf(await checked(lake, deep))).toEqual({ "file-bounds": bounds.length + 1 });
});

test("fails wrong counts, which only it can see", async () => {
  const lake = await newLake();
  const claims = [
    claiming("value_counts", 4, 2),
    claiming("null_value_counts", 104, 1),
    claiming("nan_value_counts", 7, 1),
    claiming("value_counts", 50, 1),
  ];
  const files = claims.map((claim, id) => ({ select: wideRows([{ id: String(id) }]), claim }));
  await plant(lake, files, { fields: WIDE });
  expect((await checked(lake)).status).toBe("passed");
  expect(
    examplesOf(await checked(lake, deep))
      ["file-counts"]?.map((text) => text.split(": ")[1])
      .sort(),
  ).toEqual([
    "field 104 has 0 NULLs, not 1",
    "field 50 is not in the file",
    "ratio has 0 NaNs, not 1",
    "text has 1 values, not 2",
  ]);
});

test("finds the columns of a file without field ids by the name mapping", async () => {
  const lake = await newLake();
  const mapping = JSON.stringify(CLIENTS.map(({ id, name }) => ({ "field-id": id, names: [name] })));
  const [, wrong] = await plant(
    lake,
    [
      { select: open(1), bytesFrom: await lake.parquet("1.parquet", open(1)) },
      { select: open(2), bytesFrom: await lake.parquet("3.parquet", open(3)) },
    ],
    { properties: { "schema.name-mapping.default": mapping } },
  );
  expect(examplesOf(await checked(lake, deep))).toEqual({
    "file-bounds": [`${wrong?.file_path}: id has a value above its upper bound`],
  });
});

test("catches a flipped bit that decodes cleanly, by the checksum in the file's name", async () => {
  const lake = await newLake();
  const [file, deletesTarget] = await plant(lake, [open(1), open(2)], { checksums: true });
  const [deletes] = await plant(lake, [deleting(deletesTarget, 0)], { checksums: true });
  for (const each of [file, deletes]) {
    const bytes = await readFile(pathOf(each));
    bytes.write("E", bytes.indexOf("DuckDB"));
    await writeFile(pathOf(each), bytes);
  }
  expect((await checked(lake)).status).toBe("passed");
  expect(blamed(await checked(lake, deep))).toEqual({
    [`${file?.file_path}`]: "file-checksum",
    [`${deletes?.file_path}`]: "file-checksum",
  });
});

test("names the files that defeat the decoder, and judges those after them", async () => {
  const lake = await newLake();
  const rows = (first: number) => `SELECT range AS id, md5(range::VARCHAR) AS name, DATE '2024-01-01' AS eff_from_dt,
    DATE '${OPEN}' AS eff_to_dt FROM range(${first}, ${first + 1000})`;
  const lying = { select: open(-1), claim: claiming("null_value_counts", 2, 1) };
  const [page, , footer, liar] = await plant(lake, [rows(0), rows(1000), rows(2000), lying]);
  const nameStart = 4 + (page?.column_sizes.get(1) ?? 0);
  await writeFile(pathOf(page), (await readFile(pathOf(page))).fill(0xff, nameStart + 30, nameStart + 300));
  const bytes = await readFile(pathOf(footer));
  await writeFile(pathOf(footer), bytes.fill(0x7f, bytes.length - 8, bytes.length - 4));

  expect(blamed(await checked(lake, deep))).toEqual({
    [`${page?.file_path}`]: "unreadable-file",
    [`${footer?.file_path}`]: "unreadable-file",
    [`${liar?.file_path}`]: "file-counts",
  });
});
