import fc from "fast-check";
import { expect, test } from "vitest";
import { check, rollback } from "../../src/index.ts";
import { day, failure, newTable, OPEN, on, state, versions } from "./support.ts";

test.each(["copy-on-write", "merge-on-read"])("snapshots become versions, by %s", async (mode) => {
  const lake = await newTable();
  await lake.init(state([1, null], [2, "A"], [3, "x"]), on(1, { mode }));
  await lake.embedded.join(state([1, ""], [2, "B"]), on(2));
  const third = await lake.join(state([1, null], [2, "A"]), on(3));
  await lake.join(state([1, 7], [2, "A"], [3, "x"]), on(4));

  expect(third.rows).toEqual({ read: 2, added: 2, replaced: 2, deleted: 0, unchanged: 0, duplicates: 0 });
  expect(await lake.values()).toEqual([
    [1, null, day(1), day(1)],
    [1, "", day(2), day(2)],
    [1, null, day(3), day(3)],
    [1, "7", day(4), OPEN],
    [2, "A", day(1), day(1)],
    [2, "B", day(2), day(2)],
    [2, "A", day(3), OPEN],
    [3, "x", day(1), day(1)],
    [3, "x", day(4), OPEN],
  ]);
  expect((await check(lake.common)).status).toBe("passed");
});

test("a snapshot that changes no row still counts as the last, until a rollback", async () => {
  const lake = await newTable();
  await lake.embedded.init(state([1, "a"], [2, "b"]), on(1));
  const absent = await lake.embedded.join(state([1, "a"]), on(2));
  const stillAbsent = await lake.join(state([1, "a"]), on(5));
  expect(stillAbsent).toMatchObject({ status: "unchanged", rows: { read: 1, unchanged: 1 } });

  expect((await failure(lake.join(state([1, "z"]), on(4)))).message).toMatch(/before the last snapshot's, 2024-01-05/);
  await rollback({ ...lake.common, to: absent.snapshotId });
  expect((await lake.embedded.join(state([1, "z"]), on(4))).status).toBe("committed");
});

test("a snapshot before the table's latest change is refused", async () => {
  const lake = await newTable();
  await lake.embedded.init(versions([1, "a", day(1), day(8)], [2, "b", day(1)]));
  const error = await failure(lake.join(state([2, "c"]), on(5)));
  expect(error).toMatchObject({ kind: "refused", message: expect.stringMatching(/later than.*\nKeys: id=1\./) });
});

test("keys are compared part by part, and values by value", async () => {
  const lake = await newTable();
  const rows = (list) =>
    `FROM (VALUES ('a', 'bc', 'NaN'::DOUBLE, [1, NULL], MAP {'k': [1], 'a': []}), ('ab', 'c', NULL, ${list}, NULL)) t(x, y, n, l, m)`;
  await lake.embedded.init(rows("[]"), on(1, { key: ["x", "y"] }));
  const twice = await lake.join(`${rows("[]")} UNION ALL ${rows("[]")}`, on(2));
  expect(twice.rows).toMatchObject({ read: 4, duplicates: 2, unchanged: 2, added: 0 });
  expect((await lake.join(rows("NULL"), on(3))).rows).toMatchObject({ unchanged: 1, added: 1, replaced: 1 });

  const error = await failure(
    lake.join("SELECT 'a' AS x, NULL::VARCHAR AS y, 1.0 AS n, [1] AS l, MAP {'k': [1]} AS m", on(4)),
  );
  expect(error.message).toMatch(/a key is NULL.*\nKeys: x=a, y=NULL/);
});

test("a doubtful snapshot is refused before any write", async () => {
  const lake = await newTable();
  const many = (count) => `SELECT range::INT AS id, 'a' AS value FROM range(${count})`;
  await lake.embedded.init(many(100), on(1));
  const before = await lake.stored();
  for (const [select, cause] of [
    [state(), /the snapshot is empty.*\n.*--allow-mass-close/],
    [many(49), /lacks 51 of the 100 open keys/],
    [`${many(100)} UNION ALL SELECT 7, 'b'`, /different rows for one key \(2 rows\).\nKeys: id=7\./],
    [`${many(100)} UNION ALL SELECT 200, 'a' UNION ALL SELECT 200, 'b'`, /different rows for one key/],
  ]) {
    expect(await failure(lake.join(select, on(2)))).toMatchObject({
      kind: "refused",
      message: expect.stringMatching(cause),
    });
  }
  expect((await failure(lake.join(versions([1, "a", day(1)]), on(2)))).message).toMatch(
    /validity column "eff_from_dt"/,
  );
  expect(await lake.stored()).toEqual(before);

  const half = await lake.join(`${many(50)} UNION ALL SELECT 7, 'a'`, on(2, { dryRun: true }));
  expect(half.rows).toMatchObject({ read: 51, duplicates: 1, unchanged: 50, replaced: 50 });
  expect((await lake.join(many(1), on(2, { keepMissing: true }))).status).toBe("unchanged");
  expect((await lake.join(state(), on(3, { allowMassClose: true }))).rows.replaced).toBe(100);
});

test("untracked columns change in place, and a row that deletes closes its key", async () => {
  const lake = await newTable({ ini: "[table.t]\nkind = snapshot\nuntracked = seen\ndelete_when = gone\ndrop = gone" });
  const rows = (values) => `FROM (VALUES ${values}) t(id, value, seen, gone)`;
  await lake.embedded.init(rows("(1, 'a', 1, false), (2, 'b', 1, false), (3, 'c', 1, true)"), { at: day(1) });
  await lake.embedded.join(rows("(1, 'z', 2, false)"), { at: day(2), keepMissing: true });
  await lake.join(rows("(1, 'z', 3, false), (2, 'b', 3, true)"), { at: day(3), keepMissing: true });
  expect(await lake.values()).toEqual([
    [1, "a", 1, day(1), day(1)],
    [1, "z", 3, day(2), OPEN],
    [2, "b", 1, day(1), day(2)],
  ]);
});

test("an open end of 9999-12-31 in a timestamp column is exact, and its versions close", async () => {
  const lake = await newTable();
  await lake.embedded.init(state([1, "a"]), { kind: "snapshot", at: "2024-01-01 10:00:00", openEnd: "9999-12-31" });
  await lake.join(state([1, "b"]), { kind: "snapshot", at: "2024-01-01T13:30:00.000001+03:00" });
  expect(await lake.values()).toEqual([
    [1, "a", "2024-01-01T10:00:00", "2024-01-01T10:30:00.000001"],
    [1, "b", "2024-01-01T10:30:00.000001", "9999-12-31T00:00:00"],
  ]);
});

test("a second snapshot of one time leaves the table as if the first had never come", async () => {
  const value = fc.constantFrom("absent", null, "a", "b");
  const keys = fc.sample(fc.array(value, { minLength: 5, maxLength: 5 }), { numRuns: 300, seed: 5 });
  const taken = (load) => state(...keys.flatMap((of, id) => (of[load] === "absent" ? [] : [[id, of[load]]])));
  const [corrected, straight] = [await newTable(), await newTable()];
  const allow = { allowMassClose: true };
  await corrected.embedded.init(taken(0), on(1));
  await corrected.embedded.join(taken(1), on(1, allow));
  await corrected.embedded.join(taken(2), on(2, allow));
  await corrected.embedded.join(taken(3), on(2, allow));
  await corrected.join(taken(4), on(2, allow));
  await straight.embedded.init(taken(1), on(1));
  await straight.embedded.join(taken(4), on(2, allow));
  expect(await corrected.values()).toEqual(await straight.values());
  expect(corrected.notices.at(-1)).toMatch(/no later than the last one, of 2024-01-02.*corrects that load/);
  expect(straight.notices.join()).not.toContain("corrects");
});
