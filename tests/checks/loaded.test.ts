import { readdir } from "node:fs/promises";
import { expect, test } from "vitest";
import { generate } from "../../src/generate/generate.ts";
import { copyInit } from "../../src/loader/copy-init.ts";
import { join } from "../../src/loader/join.ts";
import { newLake } from "../support/lake.ts";
import { checked, countsOf } from "./plant.ts";
import { ALL_NULL, wideRows } from "./wide.ts";

test("checks a level after copy_init and after join, and fails it against other sources", async () => {
  const lake = await newLake();
  const level = { config: lake.config, level: 1 };
  await generate({ ...level, rows: 1000 });
  await copyInit(level);
  const initial = await checked(lake, { level: 1 });
  expect(initial).toMatchObject({ problems: [], rows: { expected: { open: 1000, closed: 0 } } });
  expect(initial.notices.join()).toMatch(/init1 alone/);

  const { snapshotId } = await join(level);
  const counts = { open: 1020, closed: 40 };
  expect(await checked(lake, { level: 1 })).toMatchObject({
    status: "passed",
    snapshotId,
    rows: { actual: counts, expected: counts },
    notices: [],
  });
  const stale = await checked(lake, { table: "level1", against: [`${lake.dir}/data/source/init1`] });
  expect(countsOf(stale)).toEqual({ "changed-row": 40, "unexpected-row": 60 });
});

test("passes both modes on S3, with a composite key, timestamps, a NULL open end and every type", async () => {
  const lake = await newLake({ storage: "s3" });
  const source = (name: string, rows: Record<string, string>[]) =>
    lake.parquet(
      `${name}.parquet`,
      `SELECT * EXCLUDE (eff_from_dt, eff_to_dt), 'k' AS tenant, eff_from_dt::TIMESTAMPTZ + INTERVAL 1 HOUR AS since,
        nullif(eff_to_dt, '5999-12-31')::TIMESTAMPTZ + INTERVAL 1 HOUR AS until FROM (${wideRows(rows)})`,
    );
  const change = (id: string) => [
    { id, eff_to_dt: "'2024-03-01'" },
    { id, eff_from_dt: "'2024-03-01'", ratio: "'NaN'", small: "'-0.0'" },
  ];
  const against = [
    await source("init", [{}, {}, ALL_NULL]),
    await source("a", change("0")),
    await source("b", change("1")),
  ];
  const table = { config: lake.config, table: "t" };
  await copyInit({ ...table, from: against[0], key: ["tenant", "id"], validFrom: "since", validTo: "until" });
  await join({ ...table, from: against[1], mode: "copy-on-write" });
  await join({ ...table, from: against[2], mode: "merge-on-read" });

  expect(await checked(lake, { against, deep: true })).toMatchObject({
    problems: [],
    rows: { actual: { open: 3, closed: 2 }, expected: { open: 3, closed: 2 } },
    files: { deletes: 1 },
  });
  expect(await readdir(`${lake.dir}/scratch`)).toEqual([]);
});
