import { mkdir, readFile, writeFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { snapshotLog, withSnapshotLog } from "../../src/history/snapshot-log.ts";
import { currentState, newState } from "../../src/history/state.ts";
import { copyInit, join, snapshots } from "../../src/index.ts";
import { DATED, modelOf, randomRows, selectOf } from "./snapshot-model.ts";
import { day, failure, newTable, OPEN, on, state, versions } from "./support.ts";

const of = (rows, ...days) => selectOf(rows.filter(({ at }) => days.includes(at)));
const refusalOf = async (load) => (await failure(load)).message;

test.each([
  [{}, { endBound: "exclusive" }],
  [{ keepMissing: true, untracked: ["seen"] }],
  [{ scope: ["tenant"] }],
  [{ changedAt: "changed" }],
])("a source of snapshots that grows is loaded as one by one, with %o", async (more, table = {}) => {
  const lake = await newTable();
  const rows = randomRows([3, 6, 8, 11, 12, 15], {
    seed: 3,
    absent: [
      [8, "y"],
      [12, null],
    ],
  });
  const options = { ...DATED, ...more };
  await lake.init(of(rows, 3, 6, 8), { ...options, ...table });
  await lake.join(selectOf(rows), options);
  const after = (end) => (table.endBound && end !== OPEN ? day(Number(end.slice(-2)) + 1) : end);
  expect(await lake.values()).toEqual(modelOf(rows, more).map((row) => [...row.slice(0, -1), after(row.at(-1))]));

  const altered = rows.map((row) => (row.at === 6 && row.id < 20 ? { ...row, value: "z" } : row));
  expect(await refusalOf(lake.join(selectOf(altered), options))).toMatch(/differs from the history at its time/);
});

test("folders date their snapshots, each of which is guarded", async () => {
  const lake = await newTable();
  const from = `${lake.dir}/days`;
  async function extract(number, count) {
    await mkdir(`${from}/dt=${day(number)}`, { recursive: true });
    const lines = Array.from({ length: count }, (_, id) => `${id},a\n`);
    await writeFile(`${from}/dt=${day(number)}/part.csv`, `id,value\n${lines.join("")}`);
  }
  const load = { ...lake.common, from, kind: "snapshot", atColumn: "dt" };
  await Promise.all([extract(1, 100), extract(3, 0), extract(5, 100)]);
  expect(await refusalOf(copyInit(load))).toContain("the snapshot of 2024-01-03 is empty");
  const others = { ...load, where: `dt <> '${day(3)}'`, allowMassClose: true, dryRun: true };
  expect((await copyInit(others)).rows.added).toBe(100);
  await extract(3, 49);
  expect(await refusalOf(copyInit(load))).toContain("the snapshot of 2024-01-03 lacks 51 of the 100 open keys");
  await extract(3, 99);
  expect((await copyInit(load)).rows).toMatchObject({ read: 299, added: 101, unchanged: 198 });

  await extract(2, 10);
  expect(await refusalOf(join(load))).toMatch(/2024-01-02, is before the last.*\n.*add --backfill/);
  expect(await refusalOf(join({ ...load, backfill: true }))).toContain("2024-01-02 lacks 90 of the 100");
  await join({ ...load, backfill: true, allowMassClose: true });
  await extract(6, 100);
  expect((await join({ ...load, backfill: true })).rows).toMatchObject({ read: 409, unchanged: 409 });
  expect((await snapshots(lake.common)).snapshots).toHaveLength(3);
  expect((await lake.values()).slice(-2)).toEqual([
    [99, "a", day(1), day(1)],
    [99, "a", day(5), OPEN],
  ]);
});

test("a dated folder counts whatever --where tests, may be named alone, and may not be of no bytes", async () => {
  const lake = await newTable();
  const from = `${lake.dir}/days`;
  async function extract(number, text) {
    await mkdir(`${from}/dt=${day(number)}`, { recursive: true });
    await writeFile(`${from}/dt=${day(number)}/part.csv`, text);
  }
  const load = { ...lake.common, from, kind: "snapshot", atColumn: "dt", allowMassClose: true };
  await Promise.all(
    ["id,value\n1,a\n", "", "id,value\n2,\n", "id,value\n1,a\n"].map((text, n) => extract(n + 1, text)),
  );
  expect(await refusalOf(copyInit(load))).toMatch(/dt=2024-01-02.part.csv has no bytes/);
  await copyInit({ ...load, where: `value IS NOT NULL AND dt <> '${day(2)}'` });
  await extract(5, "id,value\n1,b\n");
  await join({ ...load, from: `${from}/dt=${day(5)}` });
  expect(await lake.values()).toEqual([
    [1, "a", day(1), day(2)],
    [1, "a", day(4), day(4)],
    [1, "b", day(5), OPEN],
  ]);
});

test("a correction that moves what a later row's time is held against is loaded by itself", async () => {
  const lake = await newTable();
  const options = { kind: "snapshot", atColumn: "dt", changedAt: "changed", drop: ["changed"] };
  const row = (at, value, changed) =>
    `SELECT 1 AS id, '${value}' AS value, DATE '${day(at)}' AS dt, DATE '${day(changed)}' AS changed`;
  await lake.init(`${row(1, "a", 1)} UNION ALL ${row(5, "b", 5)}`, options);
  const [correction, next] = [row(5, "a", 1), row(9, "c", 3)];
  expect(await refusalOf(lake.join(`${correction} UNION ALL ${next}`, options))).toContain("by itself first");
  await lake.join(correction, options);
  await lake.join(`${correction} UNION ALL ${next}`, options);
  expect(await lake.values()).toEqual([
    [1, "a", day(1), day(2)],
    [1, "c", day(3), OPEN],
  ]);
});

test("an older snapshot holds until the next, even one that changed nothing, and a day's latest stands", async () => {
  const lake = await newTable();
  const at = (time) => ({ kind: "snapshot", at: `2024-01-${time}:00`, backfill: true });
  await lake.init(state([1, "a"]), on(1));
  await lake.join(state([1, "a"]), at("05 12"));
  await lake.join(state([1, "b"]), at("03 12"));
  await lake.join(state([1, "c"]), at("03 06"));
  expect(lake.notices.at(-1)).toContain("a later one of the same day is loaded");
  expect(await lake.values()).toEqual([
    [1, "a", day(1), day(2)],
    [1, "b", day(3), day(4)],
    [1, "a", day(5), OPEN],
  ]);
  expect(await refusalOf(lake.join(state([1, "d"]), on(4)))).toContain("before the last snapshot's, 2024-01-05T12");
});

test.each([
  [{ keepMissing: true }, "was loaded with --keep-missing"],
  [{ scope: ["tenant"] }, "was loaded with --scope"],
  [{ changedAt: "changed" }, "was loaded with --changed-at"],
  [{ untracked: ["seen"] }, "the table has untracked columns"],
])("there is no backfill after %o", async (more, cause) => {
  const lake = await newTable();
  const rows = randomRows([1, 2, 3], { keys: 5 });
  await lake.init(of(rows, 1, 3), { ...DATED, ...more });
  const message = await refusalOf(lake.join(of(rows, 2), { ...DATED, backfill: true }));
  expect(message).toContain(cause);
  expect(message).toContain("copy_init --replace --at-column");
});

test("dating that cannot be followed is refused", async () => {
  const lake = await newTable();
  const rows = (...times) => `SELECT 1 AS id, unnest(${JSON.stringify(times).replaceAll('"', "'")})::TIMESTAMP AS dt`;
  const dated = { kind: "snapshot", atColumn: "dt", types: { eff_from_dt: "date" } };
  for (const [select, more, cause] of [
    [rows(day(1), null), {}, "a snapshot's time, dt, is NULL"],
    [rows(day(1)), { at: day(1) }, "--at and --at-column both"],
    [rows(day(1)), { changedAt: "id" }, "holds no dates or times"],
    [rows(day(1), `${day(1)} 12:00:00`), { changedAt: "dt" }, "corrects another of the same day"],
  ]) {
    expect(await refusalOf(lake.init(select, { ...dated, ...more }))).toContain(cause);
  }
});

test("a backfill does not overwrite what another kind loaded", async () => {
  const lake = await newTable();
  await lake.init(versions([1, "a", day(1), day(4)], [1, "b", day(5)]));
  await lake.join(state([1, "b"]), on(9));
  expect(await refusalOf(lake.join(state([1, "c"]), on(3, { backfill: true })))).toContain("that no snapshot made");
  expect((await lake.join(state([1, "c"]), on(7, { backfill: true }))).rows).toMatchObject({ added: 2, replaced: 1 });
});

test("a table of format 3 takes a backfill between its recorded times alone", async () => {
  const lake = await newTable();
  await lake.init(state([1, "a"]), on(1));
  const { table } = await lake.inspect("t");
  const file = fileURLToPath(table.metadataLocation);
  const times = [5, 9].map((number) => `${day(number)}T00:00:00Z`);
  const { taken: _, ...rest } = currentState(table.metadata);
  const earlier = { ...rest, snapshotAt: times[1], snapshots: { whole: times, partial: [] } };
  const quoted = (of) => JSON.stringify(JSON.stringify(of));
  await writeFile(file, (await readFile(file, "utf8")).replace(quoted(currentState(table.metadata)), quoted(earlier)));

  await lake.join(state([1, "b"]), on(7, { backfill: true }));
  expect((await lake.values())[1]).toEqual([1, "b", day(7), day(8)]);
  expect(await refusalOf(lake.join(state([1, "b"]), on(3, { backfill: true })))).toMatch(
    /no record of the snapshots' times before 2024-01-05.*\n.*copy_init --replace/,
  );
});

test("tenants' snapshots may come in any order, while each tenant's are in order and keeps its keys", async () => {
  const lake = await newTable();
  const tenant = (name, from, to, value = "a") =>
    `SELECT range::INT AS id, '${name}' AS tenant, '${value}' AS value FROM range(${from}, ${to})`;
  const scoped = (number) => on(number, { scope: ["tenant"] });
  await lake.init(`${tenant("x", 0, 300)} UNION ALL ${tenant("y", 300, 400)}`, on(1));
  await lake.join(tenant("x", 0, 300), scoped(5));
  expect(await refusalOf(lake.join(tenant("y", 300, 340), scoped(3)))).toContain(
    "60 of the 100 open keys of its scope",
  );
  expect(await refusalOf(lake.join(tenant("y", 299, 400), scoped(3)))).toMatch(/from another scope.*\nKeys: id=299\./);
  expect((await lake.join(tenant("y", 300, 399), scoped(3))).rows).toMatchObject({ replaced: 1, unchanged: 99 });
  expect(await refusalOf(lake.join(tenant("x", 0, 300, "b"), scoped(4)))).toMatch(/before the last.*2024-01-05/);
  expect((await lake.join(tenant("y", 299, 399), scoped(5))).rows).toMatchObject({ added: 1, replaced: 1 });
  expect(lake.notices.filter((notice) => notice.includes("corrects"))).toEqual([
    expect.stringMatching(/another scope's snapshot of the same time.*Keys: id=299\./),
  ]);
});

test("a key that moves has one history, whichever of two tenants' snapshots of one time comes first", async () => {
  const rows = (values) => `SELECT a AS id, b AS tenant, c::DATE AS changed FROM (VALUES ${values}) AS t(a, b, c)`;
  const options = (number) => on(number, { scope: ["tenant"], changedAt: "changed", drop: ["changed"] });
  const [x, y] = [rows("(2, 'x', NULL)"), rows(`(1, 'y', '${day(3)}')`)];
  for (const order of [
    [x, y],
    [y, x],
  ]) {
    const lake = await newTable();
    await lake.init(rows("(1, 'x', NULL), (2, 'x', NULL)"), options(1));
    for (const select of order) await lake.join(select, options(5));
    expect(await lake.values()).toEqual([
      [1, "x", day(1), day(2)],
      [1, "y", day(3), OPEN],
      [2, "x", day(1), OPEN],
    ]);
    expect(lake.notices).toEqual([expect.stringMatching(/changed is NULL.*Keys: id=1; id=2/)]);
  }
});

test("ten years of times are kept exactly, in little room", () => {
  const start = 1_700_000_000_000_000n;
  const daily = (jitter) => Array.from({ length: 3653 }, (_, n) => start + BigInt(n * 86_400_000 + jitter(n)) * 1000n);
  for (const [whole, room] of [
    [daily(() => 0), 150],
    [daily((n) => (n * n * 7919) % 60_000), 18_000],
    [[-start * 30n, 1n, start], 150],
  ]) {
    const stored = JSON.stringify(withSnapshotLog(newState(), { whole, partial: [] }));
    expect(snapshotLog(JSON.parse(stored)).whole).toEqual(whole);
    expect(stored.length).toBeLessThan(room);
  }
});
