import { copyFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { copyInit, join } from "../../src/index.ts";
import { day, newTable, on, state, versions } from "../loader/support.ts";
import { failure } from "../support/failure.ts";
import { checked, countsOf, examplesOf } from "./plant.ts";
import { ALL_NULL, wideRows } from "./wide.ts";

async function loaded(lake, ...loads) {
  const sources = [];
  for (const [select, options] of loads) {
    const from = await lake.source(select);
    await (sources.length === 0 ? copyInit : join)({ ...lake.common, from, ...options });
    sources.push(from);
  }
  return sources;
}

test("dates snapshots by their loads, else by the recorded times, else asks for --at", async () => {
  const lake = await newTable();
  const against = await loaded(
    lake,
    [state([1, "a"], [2, "a"], [3, "a"]), on(1)],
    [state([1, "b"], [2, "a"]), on(3)],
    [state([3, "c"]), on(5, { keepMissing: true })],
  );
  const passed = { problems: [], rows: { expected: { open: 3, closed: 2 } } };
  expect(await checked(lake, { against: against.toReversed() })).toMatchObject({ ...passed, notices: [] });
  expect(countsOf(await checked(lake, { against: against.slice(0, 2) }))).toEqual({ "unexpected-row": 1 });

  const moved = against.map((path) => `${path}.moved`);
  for (const path of against) await copyFile(path, `${path}.moved`);
  expect(await checked(lake, { against: moved })).toMatchObject({
    ...passed,
    notices: [expect.stringMatching(/from 2024-01-01T00:00:00Z to 2024-01-05T00:00:00Z/)],
  });
  await expect(checked(lake, { against: moved.slice(1) })).rejects.toSatisfy(
    failure("usage", /times of 3 snapshots, and --against names 2 sources.*--at 2024/),
  );
  expect(await checked(lake, { against: moved, at: [1, 3, 5].map(day).join() })).toMatchObject(passed);
  expect((await checked(lake, { against: moved, at: [1, 2, 5].map(day).join() })).status).toBe("failed");
});

test("proves a snapshot and then events, of every type, and sees a wrong untracked value", async () => {
  const lake = await newTable({ ini: "[table.t]\ndelete_when = gone\ndrop = gone" });
  const rows = (list, more = "") => `SELECT * EXCLUDE (eff_from_dt, eff_to_dt) ${more} FROM (${wideRows(list)})`;
  const changes = (count) => [{ ratio: "'NaN'" }, { count }, ALL_NULL, {}];
  const timing = `, DATE '${day(3)}' AS happened, id = 3 AS gone`;
  const against = await loaded(
    lake,
    [rows([{}, {}, {}, {}], ", false AS gone"), on(1, { untracked: ["count"] })],
    [rows(changes("8"), timing), { kind: "events", time: "happened" }],
  );
  expect(await checked(lake, { against, time: "happened" })).toMatchObject({
    problems: [],
    rows: { expected: { open: 3, closed: 3 } },
  });
  const other = [against[0], await lake.source(rows(changes("9"), timing))];
  expect(examplesOf(await checked(lake, { against: other, time: "happened" }))).toEqual({
    "changed-row": ["id = 1, eff_from_dt = 2024-01-01: count is 8, not 9"],
  });
  await expect(checked(lake, { against })).rejects.toSatisfy(failure("usage", /--feed, or --time/));
  await expect(checked(lake, { time: "happened" })).rejects.toSatisfy(failure("usage", /--time .* --against/));
});

test("refuses what the sources cannot prove", async () => {
  const lake = await newTable();
  const event = (time) => `SELECT *, CAST(${time} AS DATE) AS happened FROM (${state([1, "x"])})`;
  const against = await loaded(lake, [state([1, "a"]), on(3, { keepMissing: true })]);
  const refuses = async (select, options, kind, words) =>
    expect(checked(lake, { against: [...against, await lake.source(select)], ...options })).rejects.toSatisfy(
      failure(kind, words),
    );
  const events = { kind: "events", time: "happened" };
  await refuses(event(`'${day(2)}'`), events, "refused", /older than a snapshot with --keep-missing.*id = 1/);
  await refuses(event("NULL"), events, "refused", /NULL in their key or time/);
  await refuses(state([1, "b"]), { at: `${day(3)},${day(3)}`, untracked: ["value"] }, "refused", /corrects another/);
  await refuses(versions([1, "b", day(4)]), { at: `${day(3)},${day(4)}` }, "usage", /holds versions/);
  await refuses(state(), { time: "happened" }, "usage", /--time is for --kind events/);
});

test("proves the versions of copy_init, then a snapshot and late events", async () => {
  const lake = await newTable();
  const first = (value) =>
    versions([1, "a", day(1), day(4)], [1, "b", day(5)], [2, value, day(1), day(2)], [3, "a", day(2)]);
  const against = await loaded(
    lake,
    [first("a"), { timeZone: "Asia/Tokyo" }],
    [state([1, "b"]), on(8)],
    [`SELECT 1 AS id, 'c' AS value, DATE '${day(3)}' AS happened`, { kind: "events", time: "happened" }],
  );
  expect(await checked(lake, { against, time: "happened" })).toMatchObject({
    problems: [],
    rows: { expected: { open: 1, closed: 4 } },
  });
  const other = [await lake.source(first("z")), ...against.slice(1)];
  expect(countsOf(await checked(lake, { against: other, time: "happened" }))).toEqual({ "changed-row": 1 });
});

test("takes a dated folder with no rows for an empty snapshot", async () => {
  const lake = await newTable();
  for (const [number, rows] of [[[1, "a"]], [], [[1, "a"]]].entries()) {
    await lake.parquet(`days/dt=${day(number + 1)}/rows.parquet`, state(...rows));
  }
  const from = `${lake.dir}/days`;
  await copyInit({ ...lake.common, from, kind: "snapshot", atColumn: "dt", allowMassClose: true });
  expect(await checked(lake, { against: [from] })).toMatchObject({
    problems: [],
    rows: { expected: { open: 1, closed: 1 } },
  });
});
