import { expect, test } from "vitest";
import { check, copyInit } from "../../src/index.ts";
import { day, failure, newTable, OPEN } from "./support.ts";

test("--where picks rows by the source's columns, and the other options see what --select makes of them", async () => {
  const lake = await newTable();
  const rows = (values) => `SELECT no, name, price::DECIMAL(6,2) AS price, 'x' AS secret, {'city': 'York'} AS home,
    DATE '${day(1)}' AS since FROM (VALUES ${values}) AS t(no, name, price)`;
  await lake.parquet("all/region=EU/a.parquet", rows("(1, ' Ann ', 1.25), (NULL, 'no key', 0), (4, 'unknown', NULL)"));
  await lake.parquet("all/region=US/a.parquet", rows("(2, 'Bob', 2)"));
  const from = `${lake.dir}/all`;
  const shaping = {
    where: "region = 'EU' AND price > 0 -- a comment",
    select: [
      "* EXCLUDE (secret, no, home, since) REPLACE (trim(name) AS name), no AS id, home.*, price * 2 AS twice",
      `split(trim(name), 'n') AS parts, since AS eff_from_dt, DATE '${OPEN}' AS eff_to_dt`,
    ],
  };
  expect((await copyInit({ ...lake.onEngine, from, ...shaping })).rows).toMatchObject({ read: 1, added: 1 });
  expect(await lake.rows("t")).toEqual([
    {
      ...{ name: "Ann", price: "1.25", region: "EU", id: 1, city: "York", twice: "2.50", parts: ["A", "", ""] },
      ...{ eff_from_dt: day(1), eff_to_dt: OPEN },
    },
  ]);
  expect(lake.notices.join("\n")).toContain("--where takes 1 of 4 rows. It is NULL for 1 of the rest");
  expect((await check({ ...lake.common, against: [from], ...shaping })).status).toBe("passed");

  const select = [`id, price * 1.5 AS price, DATE '${day(1)}' AS eff_from_dt, DATE '${OPEN}' AS eff_to_dt`];
  const source = "SELECT id, 1.25 AS price FROM range(3) AS t(id)";
  const { message } = await failure(lake.join(source, { where: "id = 2", select, fillMissing: true }));
  expect(message).toMatch(/"1.875" in .*0.parquet, row 3, does not fit the column "price"/);
});

test("a marker, and a column that one file lacks, keep their values through --select", async () => {
  const lake = await newTable();
  const event = (number, values) => `SELECT 1 AS id, DATE '${day(number)}' AS ts, ${values}`;
  await lake.parquet("log/1.parquet", event(1, "'A' AS name, '5' AS amount, ['x'] AS tags"));
  await lake.parquet("log/2.parquet", event(2, "'~' AS name, '6' AS amount, ['~'] AS tags"));
  await lake.parquet("log/3.parquet", event(3, "'~' AS amount, NULL::VARCHAR[] AS tags"));
  await copyInit({
    ...lake.onEngine,
    from: `${lake.dir}/log`,
    ...{ kind: "events", time: "ts", keepPrevious: "absent", unchangedMarker: "~", types: { amount: "int" } },
    select: ["id, ts, lower(name) AS name, amount, tags AS labels"],
  });
  expect(await lake.values()).toEqual([
    [1, "a", 5, ["x"], day(1), day(1)],
    [1, "a", 6, ["x"], day(2), day(2)],
    [1, "a", 6, null, day(3), OPEN],
  ]);
});
