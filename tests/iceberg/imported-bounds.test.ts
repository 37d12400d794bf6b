import { expect, test } from "vitest";
import { show } from "../../src/index.ts";
import { day, newTable, OPEN } from "../loader/support.ts";
import { printed } from "../query/clients.ts";
import { DECIMAL, int32, parquetBytes, TEXT } from "../sources/parquet-bytes.ts";
import { save } from "../sources/support.ts";
import { addFile, alterSchema, createTable, mappingOf } from "./foreign.ts";

const DATE = { 1: 1, 6: 6 };
const dates = (name, date) => ({ name, type: DATE, values: Array(3).fill(int32(Date.parse(date) / 86_400_000)) });
const texts = ["abc", "aé", "b"].map((text) => Buffer.from(text));
const decimals = [Buffer.of(0, 100), Buffer.of(0, 200), Buffer.of(1, 0)];

// Compared as signed bytes, the second value is the least. Old Hive and Spark wrote fields 1 and 2, old Arrow 5 and 6.
test.each([
  ["string", "'abc'", { type: TEXT, values: texts, statistics: { 1: texts[2], 2: texts[1] } }],
  ["decimal(4, 2)", "1.00", { type: DECIMAL, values: decimals, statistics: { 1: decimals[2], 2: decimals[1] } }],
  ["decimal(4, 2)", "1.00", { type: DECIMAL, values: decimals, statistics: { 5: decimals[2], 6: decimals[1] } }],
])("a %s key is found in an imported file whose bounds leave it out (%#)", async (type, key, column) => {
  const lake = await newTable();
  await createTable(lake, [], mappingOf({}));
  await alterSchema(lake, ([id, ...others]) => ({ fields: [{ ...id, type }, ...others] }));
  const bytes = parquetBytes([{ name: "id", ...column }, dates("eff_from_dt", day(1)), dates("eff_to_dt", OPEN)]);
  await addFile(lake, await save(lake.dir, "old.parquet", bytes), {}, 3);

  const shown = await printed(show, { ...lake.common, key: ["id"], id: [key.replaceAll("'", "")], format: "csv" });
  expect.soft(shown).toContain(day(1));
  const closing = `SELECT ${key} AS id, DATE '${day(1)}' AS eff_from_dt, DATE '${day(2)}' AS eff_to_dt`;
  expect((await lake.join(closing, { key: ["id"] })).rows).toMatchObject({ added: 0, replaced: 1 });
  expect(await lake.rows("t")).toHaveLength(3);
});
