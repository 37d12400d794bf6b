import { writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { check, copyInit, join } from "../../src/index.ts";
import { newTable, on, state, versions } from "./support.ts";

const idle = (lake) => lake.notices.splice(0).filter((notice) => /no effect|no section|count as closed/.test(notice));

test("options that do nothing for a load are named, unless they are the table's defaults", async () => {
  const lake = await newTable({ ini: "[table.t]\nencoding = cp866\nallow_reopen = true" });
  await lake.init(state([1, "a"]), on(1, { types: { id: "long" } }));
  await lake.join(state([1, "b"]), on(2, { types: { id: "int", value: "string" } }));
  expect(idle(lake)).toEqual([]);

  await lake.join(state([1, "c"]), on(3, { types: { id: "string" }, delimiter: ";" }));
  await lake.init(state([1, "a"]), on(1, { table: "other", allowReopen: true }));
  expect(idle(lake)).toEqual([
    expect.stringMatching(/^--delimiter has no effect/),
    expect.stringMatching(/^--types id=string has no effect: the table has it as long/),
    expect.stringMatching(/^--allow-reopen has no effect/),
  ]);

  const from = `${lake.dir}/4.csv`;
  await writeFile(from, "id;value\n1;d\n");
  await join({ ...lake.common, from, ...on(4, { delimiter: ";" }) });
  expect(idle(lake)).toEqual([]);
});

test("a type that the validity columns do not take is named", async () => {
  const lake = await newTable();
  await lake.init(state([1, "a"]), on(1, { types: { eff_from_dt: "date", eff_to_dt: "timestamp" } }));
  await lake.init("SELECT 1 AS id, TIMESTAMP '2024-01-01' AS seen", {
    replace: true,
    kind: "events",
    time: "seen",
    types: { seen: "date" },
  });
  expect(idle(lake)).toEqual([
    expect.stringMatching(/^--types eff_to_dt=timestamp has no effect: both validity columns/),
    expect.stringMatching(/^--types seen=date has no effect: the source has it as timestamp/),
  ]);
});

test("a section that is nearly the table's is named, unless it has a table of its own", async () => {
  const lake = await newTable({ ini: "[table.client]\nmode = merge-on-read" });
  const rows = versions([1, "a", "2024-01-01"]);
  await lake.init(rows, { table: "clients" });
  expect(idle(lake)).toEqual([expect.stringContaining("[table.default.client] names no table")]);
  await lake.init(rows, { table: "client" });
  await lake.join(rows, { table: "clients" });
  expect(idle(lake)).toEqual([]);
});

test("a mark for open versions that could be a real end is pointed out", async () => {
  const lake = await newTable();
  const from = await lake.source(versions([1, "a", "2020-01-01", "2020-12-31"], [1, "b", "2021-01-01", "2199-12-31"]));
  await copyInit({ ...lake.common, from });
  expect(idle(lake)).toEqual([expect.stringContaining("give --open-end 2199-12-31")]);
  await copyInit({ ...lake.common, from, replace: true, openEnd: "2199-12-31" });
  expect((await check(lake.common)).rows.actual).toEqual({ open: 1, closed: 1 });
  await lake.init(versions([1, "a", "2020-01-01", "2020-12-31"]), { replace: true });
  expect(idle(lake)).toEqual([]);
});

test("check says when the settings' delete condition fits no source", async () => {
  const lake = await newTable({ ini: "[table.t]\ndelete_when = removed" });
  const from = await lake.source(versions([1, "a", "2024-01-01"]));
  await copyInit({ ...lake.common, from });
  lake.notices.length = 0;
  await check({ ...lake.common, against: [from] });
  expect(lake.notices).toEqual([expect.stringContaining("deletes nothing")]);
});

test("a flag that is given twice is named, unless its values add up", async () => {
  const lake = await newTable();
  const from = await lake.source(`SELECT *, 1 AS a, 2 AS b FROM (${versions([1, "a", "2024-01-01"])})`);
  const { stderr } = await lake.cli("init", "t", "--from", "lost", "--from", from, "--drop", "a", "--drop", "b");
  expect(stderr.match(/\S+ is given more than once/g)).toEqual(["--from is given more than once"]);
  expect(await lake.values()).toHaveLength(1);
});
