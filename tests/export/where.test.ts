import { expect, test } from "vitest";
import { exportable } from "./support.ts";

test("--where chooses rows, and no replacement drops others in silence", async () => {
  const t = await exportable();
  const values = async () => (await t.query(`SELECT value FROM ${t.hive()} ORDER BY 1`)).map((row) => row.value);
  await t.export({ where: "value <> 'b' -- not the latest", select: ["value"] });
  expect(await values()).toEqual(["a", "c"]);

  const ifExists = "replace_overlapping_partitions";
  await expect(t.export({ ifExists, where: "id = 3" })).rejects.toThrow(/"id", which is no partition column/);
  await expect(t.export({ ifExists, where: "eff_to_dt > '2025-01-01'" })).rejects.toThrow(/Name only eff_to_month/);
  await t.export({ ifExists, where: "EFF_TO_MONTH = '5999-12-31'" });
  expect(await values()).toEqual(["a", "b", "c", null]);

  await t.export({ ifExists: "replace_entire_table", where: "id = 1", current: true });
  expect(await values()).toEqual(["b"]);
  expect(t.notices.at(-1)).toMatch(/keeps only the rows that meet --where/);

  for (const where of ["nothing = 1", "true) OR (true", "value::INT = 1"]) {
    await expect(t.export({ ifExists: "append", where })).rejects.toMatchObject({ kind: "usage" });
  }
});

test("a folder of NULLs and empty text is replaced whole", async () => {
  const t = await exportable(`SELECT *, DATE '2024-01-01' AS eff_from_dt, NULL::DATE AS eff_to_dt
    FROM (VALUES (1, ''), (2, NULL), (3, 'x')) AS t(id, city)`);
  const options = { partitionBy: ["city"], ifExists: "replace_overlapping_partitions", where: "city IS NULL" };
  expect((await t.export(options)).rows.exported).toBe(2);
});
