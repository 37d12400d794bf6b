import { join as joinPath } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { check, copyInit, join } from "../../src/index.ts";
import { show } from "../../src/query/show.ts";
import { everyType } from "../interop/support/every-type.ts";
import { newTable, OPEN } from "../loader/support.ts";
import { newLake } from "../support/lake.ts";
import { DATE, encoded, save, workbook } from "./support.ts";

// Plans follow the memory that the engine reports, so a small figure leads a small file down the path of a large one.
const reported = vi.hoisted(() => ({}));
vi.mock("../../src/engine/duckdb/database.ts", async (original) => {
  const real = await original();
  return { ...real, openDuckDb: (settings) => ({ ...real.openDuckDb(settings), ...reported }) };
});

async function printed(lake, format) {
  const pieces = [];
  await show({ ...lake.common, format, write: (text) => void pieces.push(text) });
  return save(lake.dir, `shown.${format}`, pieces.join(""));
}

test("what show prints as csv or jsonl loads back to an equal table, in every type", async () => {
  const lake = await newTable();
  const { initial } = everyType({ time: true });
  await lake.init(`${initial} WHERE id < 3`);
  for (const format of ["csv", "jsonl"]) {
    const from = await printed(lake, format);
    expect(await join({ ...lake.common, from }), format).toMatchObject({ status: "unchanged", rows: { unchanged: 3 } });
  }
});

test("a new table from what show prints has the same rows", async () => {
  const lake = await newTable();
  await lake.init(`SELECT *, TIMESTAMPTZ '2024-01-01 10:00:00.5+03' AS eff_from_dt, NULL::TIMESTAMPTZ AS eff_to_dt
    FROM (VALUES (1, NULL, '007', 1.500), (2, '', ' a,"b" ', 2.250), (3, '7', 'x' || chr(10), NULL)) AS t(id, a, b, sum)`);
  for (const format of ["csv", "jsonl"]) {
    await copyInit({ ...lake.common, table: format, from: await printed(lake, format) });
    expect(await lake.rows(format), format).toEqual(await lake.rows("t"));
  }
});

test("a Russian export and a workbook load and check, with awkward names and paths", async () => {
  const lake = await newTable();
  const names = ["Код клиента", `Имя "в [скобках]" it's`, "eff_from_dt", "eff_to_dt"];
  const csv = `Выгрузка\r\n\r\n${names.join(";")}\r\n1;Анна;01.01.2024;31.12.5999\r\n\r\n2;Пётр;01.01.2024;31.12.5999\r\n`;
  const first = await save(lake.dir, `Мои файлы [1]/it's "новый" (2).CSV`, encoded(csv, "cp1251"));
  await copyInit({ ...lake.common, from: first, key: ["код клиента"] });
  const second = await save(
    lake.dir,
    "Мои файлы [1]/март.xlsx",
    workbook({ s: [names, [3, "Олег", [45352, DATE], "31.12.5999"]] }),
  );
  await join({ ...lake.common, from: second });
  expect(await lake.values()).toEqual([
    [1, "Анна", "2024-01-01", OPEN],
    [2, "Пётр", "2024-01-01", OPEN],
    [3, "Олег", "2024-03-01", OPEN],
  ]);
  expect(await check({ ...lake.common, against: [first, second] })).toMatchObject({ status: "passed" });
});

test("a CSV that is split on disk loses no row, though it has more lines than rows", async () => {
  const lake = await newTable();
  const line = (id) => `${id},"a\nb",${2000 + (id % 20)}-01-01,${OPEN}\n\n`;
  const text = `id,v,eff_from_dt,eff_to_dt\n${Array.from({ length: 60_000 }, (_, n) => line((n * 7919) % 60_000)).join("")}`;
  reported.memoryBytes = 5e5;
  onTestFinished(() => void delete reported.memoryBytes);
  const { stages } = await copyInit({ ...lake.common, from: await save(lake.dir, "a.csv", text) });
  expect(stages.map(({ name }) => name)).toContain("split");
  expect(await lake.values()).toHaveLength(60_000);
});

test("file options come from flags and from a settings file in cp1251", async () => {
  const lake = await newLake();
  const settings =
    "; Настройки загрузки\r\n[Table.клиенты]\r\nDATE_ORDER = mdy\r\nTypes = id=int, сумма=decimal(9, 3)\r\n";
  await save(lake.dir, "config.ini", encoded(settings, "cp1251"));
  await save(lake.dir, "a.csv", "id;сумма;eff_from_dt;eff_to_dt\n1;1,234;03/04/2024;\n");
  const result = await lake.cli("copy_init", "клиенты", "--from", joinPath(lake.dir, "a.csv"), "--decimal", "comma");
  expect(result.code, result.stderr).toBe(0);
  expect(await lake.rows("клиенты")).toEqual([{ id: 1, сумма: "1.234", eff_from_dt: "2024-03-04", eff_to_dt: null }]);
});
