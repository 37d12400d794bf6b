import { writeFile } from "node:fs/promises";
import { join as joinPath } from "node:path";
import { expect, test } from "vitest";
import { copyInit } from "../../src/loader/copy-init.ts";
import { join } from "../../src/loader/join.ts";
import { type Lake, newLake } from "../support/lake.ts";
import { checked, clients, examplesOf, OPEN } from "./plant.ts";

async function textFile(lake: Lake, name: string, ...lines: string[]) {
  await writeFile(joinPath(lake.dir, name), lines.join("\n"));
  return joinPath(lake.dir, name);
}

test("reads text sources by the table's types, with the options of the loads", async () => {
  const lake = await newLake({ ini: "[table.t]\ndate_order = dmy" });
  const table = { config: lake.config, table: "t" };
  const init = (amount: string) =>
    textFile(lake, "init.csv", "id,code,amount,eff_from_dt,eff_to_dt", `1,x7,${amount},03/04/2024,31/12/5999`);
  const against = [
    await init("1.50"),
    await textFile(
      lake,
      "incr.jsonl",
      `{"id":2,"code":"1","amount":2,"eff_from_dt":"2024-05-01","eff_to_dt":"${OPEN}"}`,
    ),
  ];
  await copyInit({ ...table, from: against[0] });
  await join({ ...table, from: against[1] });
  expect(await checked(lake, { against })).toMatchObject({ problems: [], rows: { expected: { open: 2, closed: 0 } } });

  await init("1.51");
  expect(Object.values(examplesOf(await checked(lake, { against }))).flat()).toEqual([
    expect.stringMatching(/^id = 1, eff_from_dt = 2024-04-03: amount is 1.50*, not 1.51/),
  ]);
});

test("passes a table that gained and widened columns, also inside a struct", async () => {
  const lake = await newLake();
  const table = { config: lake.config, table: "t" };
  const source = (id: number, columns: string) =>
    lake.parquet(`${id}.parquet`, `SELECT *, ${columns} FROM (${clients([id, "a", "2024-01-01", OPEN])})`);
  const against = [
    await source(1, "7::INTEGER AS n, 0.1::FLOAT AS f, 1.5::DECIMAL(4,1) AS d, {a: 1} AS s"),
    await source(
      2,
      "5000000000 AS n, 0.1::DOUBLE AS f, 123456.5::DECIMAL(20,1) AS d, {a: 2, b: 'x'} AS s, 'x' AS added",
    ),
  ];
  await copyInit({ ...table, from: against[0] });
  await join({ ...table, from: against[1] });
  expect(await checked(lake, { against, deep: true })).toMatchObject({ problems: [], rows: { expected: { open: 2 } } });
});
