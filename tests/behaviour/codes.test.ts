import { expect, test } from "vitest";
import { copyInit, join, rollback } from "../../src/index.ts";
import { save } from "../sources/support.ts";
import { failure, newTable, OPEN, on } from "./support.ts";

const keep = (number) => on(number, { keepMissing: true });

test("text in Parquet keeps its zeros from whole numbers that were only inferred, until they are declared", async () => {
  const lake = await newTable();
  const from = await save(lake.dir, "1.jsonl", '{"id": 7, "zip": 55555, "n": 1, "tags": [{"code": 1}]}');
  const first = await copyInit({ ...lake.common, from, ...on(1), types: { n: "long" } });
  const row = (id, zip, code = "1") => `SELECT '${id}' AS id, '${zip}' AS zip, '01' AS n, [{code: '${code}'}] AS tags`;
  for (const [select, message] of [
    [row("007", "1"), /"007" in .*parquet, row 1, would lose its spelling: the column "id"/],
    [row("7", "+7916"), /"\+7916" in .*the column "zip"/],
    [row("7", "1", "02"), /02.* the column "tags"/],
  ]) {
    expect((await failure(lake.join(select, keep(2)))).message).toMatch(message);
  }
  await lake.join(row("7.0", "01234"), { ...keep(2), types: { zip: "long" } });
  expect(lake.notices.join("\n")).toMatch(/"zip" holds numbers, so it does not keep the spelling of "01234".*\n.*"n"/);
  await lake.embedded.join(row("7", "00001"), keep(3));
  expect((await lake.rows("t")).map(({ id, zip }) => `${id}:${zip}`)).toEqual(["7:55555", "7:1234", "7:1"]);

  await rollback({ ...lake.common, to: first.snapshotId });
  expect((await failure(lake.embedded.join(row("7", "00001"), keep(3)))).message).toContain('"00001"');
});

test("a number does not take the place of a text key that has its digits in another spelling", async () => {
  const lake = await newTable();
  await lake.embedded.init("SELECT unnest(['007', '08', '8', '1234']) AS id, 'a' AS v", on(1));
  const error = await failure(lake.join("SELECT unnest([1234, 7]) AS id, 'b' AS v", keep(2)));
  expect(error.message).toMatch(/The number 7 in .*, row 2, would be a new key beside the table's "007"/);
  const from = await save(lake.dir, "2.jsonl", '{"id": 1234.0, "v": "b"}');
  expect((await failure(join({ ...lake.common, from, ...keep(2) }))).message).toMatch(/1234\.0 .* "1234"/);

  await lake.join("SELECT unnest([1234, 8, 9]) AS id, 'b' AS v", keep(2));
  const open = (await lake.rows("t")).filter((row) => row.eff_to_dt === OPEN);
  expect(open.map(({ id, v }) => id + v)).toEqual(["007a", "08a", "1234b", "8b", "9b"]);
});
