import { expect, test } from "vitest";
import { check, copyInit, join, rollback } from "../../src/index.ts";
import { day, failure, newTable, OPEN, on, state, versions } from "./support.ts";

test("a load that changed nothing is remembered, so its retry undoes no later one", async () => {
  const lake = await newTable();
  await lake.embedded.init(versions([1, "a", day(1)]));
  const idle = { ...lake.onEngine, from: await lake.source(versions([1, "a", day(1)])) };
  const first = await join(idle);
  expect(first).toMatchObject({ status: "unchanged", rows: { unchanged: 1 }, files: { added: 0, removed: 0 } });
  expect((await join({ ...idle, ...lake.common, force: true })).snapshotId).toBe(first.snapshotId);
  await lake.embedded.join(versions([1, "b", day(1)]));
  expect(await join(idle)).toMatchObject({ status: "unchanged", rows: { read: 0 } });
  expect(await lake.values()).toEqual([[1, "b", day(1), OPEN]]);
});

test("the untracked columns stay with the table until a load names others, and follow a rollback", async () => {
  const lake = await newTable();
  const seen = (number) => `SELECT 1 AS id, 'a' AS value, ${number} AS seen`;
  await lake.embedded.init(seen(1), on(1, { untracked: ["SEEN"] }));
  const kept = await lake.join(seen(2), on(2));
  expect(await lake.values()).toEqual([[1, "a", 2, day(1), OPEN]]);

  const from = await lake.source(seen(3));
  const cleared = await lake.cli("join", "t", "--from", from, "--kind", "snapshot", "--at", day(3), "--untracked", "");
  expect(cleared.stdout + cleared.stderr).toContain('untracked columns change from "seen" to none');
  await lake.embedded.join(seen(4), on(4));
  expect((await lake.values()).map((row) => row[2])).toEqual([2, 3, 4]);

  await rollback({ ...lake.common, to: kept.snapshotId });
  await lake.join(`SELECT *, DATE '${day(5)}' AS ts FROM (${seen(5)})`, {
    kind: "events",
    time: "ts",
    resetState: true,
  });
  expect(await lake.values()).toEqual([[1, "a", 5, day(1), OPEN]]);
});

test.each([
  ["delete_when = opp = 'D'\ndrop = opp", "opp"],
  ["delete_when = operation = 'D'", "operation"],
  ["delete_when = op = 'D' OR purged\ndrop = op, purged", "purged"],
])("copy_init refuses the table's %j", async (ini, column) => {
  const lake = await newTable({ ini: `[table.t]\nkind = events\ntime = ts\n${ini}` });
  const rows = `SELECT 1 AS id, DATE '${day(1)}' AS ts, 'D' AS op`;
  expect(await failure(lake.init(rows))).toMatchObject({
    kind: "usage",
    message: expect.stringContaining(`delete_when names "${column}"`),
  });
  expect((await lake.embedded.init(rows, { deleteWhen: "false" })).rows.added).toBe(1);
});

test("copy_init names the table's defaults that have no effect on its rows", async () => {
  const lake = await newTable({ ini: "[table.t]\ndelete_when = gone\ndrop = valeue" });
  await lake.init(state([1, "a"]), on(1));
  expect(lake.notices.join("\n")).toMatch(/drop names "valeue".*If "value" was meant.*\n.*no column "gone"/);
});

test("among instants, the open end is the same in every zone", async () => {
  const lake = await newTable();
  const settings = { timeZone: "America/New_York", openEnd: "9999-12-31 23:59:59" };
  const initial = await lake.source(`SELECT 1 AS id, TIMESTAMPTZ '2024-01-05 09:00:00Z' AS eff_from_dt,
    TIMESTAMP '9999-12-31 23:59:59' AS eff_to_dt`);
  await copyInit({ ...lake.common, timeZone: settings.timeZone, from: initial });
  expect(lake.notices.join()).toContain("The open end is 9999-12-31T23:59:59Z");
  await copyInit({ ...lake.onEngine, ...settings, from: initial, replace: true });
  expect((await check({ ...lake.common, against: [initial] })).status).toBe("passed");
  await lake.embedded.join("SELECT unnest([1, 2]) AS id", on(6, settings));
  expect((await lake.values()).map((row) => row[2])).toEqual(Array(2).fill("9999-12-31T23:59:59+00:00"));
});

test("a table whose open end is midnight in its zone keeps it", async () => {
  const lake = await newTable();
  const timeZone = "Europe/Berlin";
  await lake.embedded.init(state([1, "a"]), {
    kind: "snapshot",
    at: "2024-01-01T00:00Z",
    timeZone,
    openEnd: `${OPEN}T00:00+01:00`,
  });
  await lake.join(state([1, "b"]), on(2, { timeZone, openEnd: OPEN }));
  expect((await lake.values()).map((row) => row[3])).toEqual([
    "2024-01-01T23:00:00+00:00",
    "5999-12-30T23:00:00+00:00",
  ]);
});
