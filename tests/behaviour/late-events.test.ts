import fc from "fast-check";
import { expect, test } from "vitest";
import { copyInit, rollback } from "../../src/index.ts";
import { day, failure, newTable, OPEN, on, state } from "./support.ts";

const EVENTS = { kind: "events", time: "ts", deleteWhen: "value = 'gone'" };
const DATES = { types: { eff_from_dt: "date" } };
const at = (number, hour) => `${day(number)} ${String(hour).padStart(2, "0")}:00:00`;

/** Rows of `[id, value, time]`. */
const events = (...rows) =>
  `FROM (VALUES ${rows.map(([id, value, time]) => `(${id}, '${value}', TIMESTAMP '${time}')`)}) t(id, value, ts)`;

test.each(["date", "timestamp"])("a snapshot is an event of every key at its own time: %s", async (type) => {
  const taken = [at(2, 12), at(4, 12), at(6, 12)];
  const value = fc.constantFrom("a", "b", "gone");
  const event = fc.record({
    time: fc.tuple(fc.integer({ min: 1, max: 7 }), fc.constantFrom(9, 12, 15)).map((parts) => at(...parts)),
    value,
    load: fc.nat(2),
  });
  const key = fc.record({
    held: fc.tuple(value, value, value),
    sent: fc.uniqueArray(event, { selector: (each) => each.time, maxLength: 5 }),
  });
  const keys = fc.sample(key, { numRuns: 400, seed: 3 });
  const lake = await newTable();
  for (const [index, time] of taken.entries()) {
    const rows = state(...keys.flatMap(({ held }, id) => (held[index] === "gone" ? [] : [[id, held[index]]])));
    const options = { kind: "snapshot", at: time, allowMassClose: true };
    await (index
      ? lake.embedded.join(rows, options)
      : lake.embedded.init(rows, { ...options, types: { eff_from_dt: type } }));
  }
  for (const load of [0, 1, 2]) {
    const rows = keys.flatMap(({ sent }, id) =>
      sent.filter((each) => each.load === load).map((each) => [id, each.value, each.time]),
    );
    await (load === 1 ? lake : lake.embedded).join(events(...rows), EVENTS);
  }

  const expected = keys.flatMap(({ held, sent }, id) => {
    const line = [...held.map((each, index) => ({ value: each, time: taken[index] })), ...sent];
    line.sort((a, b) => a.time.localeCompare(b.time));
    const decisive = new Map(
      line.map((each) => [type === "date" ? each.time.slice(0, 10) : each.time.replace(" ", "T"), each.value]),
    );
    const changes = [...decisive].filter(([, each], index, all) => each !== all[index - 1]?.[1]);
    const endAt = (next) => (type === "date" ? day(Number(next.slice(-2)) - 1) : next);
    const open = type === "date" ? OPEN : `${OPEN}T00:00:00`;
    return changes.flatMap(([start, each], index) =>
      each === "gone" ? [] : [[id, each, start, changes[index + 1] ? endAt(changes[index + 1][0]) : open]],
    );
  });
  expect(await lake.values()).toEqual(expected);
  expect(lake.notices.at(-1)).toMatch(/older than the snapshot of 2024-01-06T12:00.*Keys: id=/);
});

test("a partial snapshot overrides earlier events only where it changed a row", async () => {
  const lake = await newTable();
  await lake.embedded.init(state([1, "a"], [2, "a"]), on(1));
  await lake.embedded.join(state([1, "b"]), { kind: "snapshot", at: at(5, 18), keepMissing: true });
  await lake.embedded.join(events([1, "x", at(5, 9)], [2, "x", at(5, 9)]), EVENTS);
  await lake.embedded.join(events([2, "y", at(5, 7)]), EVENTS);
  await lake.join(events([1, "z", at(5, 10)], [2, "z", at(5, 10)]), EVENTS);
  expect((await lake.values()).filter((row) => row[3] === OPEN)).toEqual([
    [1, "b", day(5), OPEN],
    [2, "z", day(5), OPEN],
  ]);
  expect(lake.notices.at(-1)).toMatch(/not known to be whole.*Keys: id=1; id=2\./);
});

test("the remedy for an older snapshot puts it in its place", async () => {
  const lake = await newTable();
  const first = await lake.embedded.init(state([1, "a"]), on(1));
  await lake.embedded.join(state([1, "a"]), on(3));
  expect((await failure(lake.embedded.join(state([1, "b"]), on(2)))).message).toMatch(
    /undo the later loads with rollback/,
  );
  await rollback({ ...lake.common, to: first.snapshotId });
  await lake.embedded.join(state([1, "b"]), on(2));
  await lake.embedded.join(state([1, "a"]), on(3));
  expect((await lake.values()).map((row) => row[1])).toEqual(["a", "b", "a"]);
});

test("after a reset, a replay is refused if it would undo a version, and passes if it changes nothing", async () => {
  const lake = await newTable();
  const overtaken = [
    [1, "x", at(5, 9)],
    [2, "x", at(5, 9)],
    [3, "x", at(5, 9)],
  ];
  const all = [
    ...overtaken,
    [1, "b", at(5, 17)],
    [2, "a", at(1, 0)],
    [2, "a", at(5, 17)],
    [3, "a", at(1, 0)],
    [3, "gone", at(5, 17)],
  ];
  await lake.embedded.init(events(...all), { ...EVENTS, ...DATES });
  await lake.embedded.join(events([4, "a", at(2, 0)]), { ...EVENTS, resetState: true });
  await lake.embedded.join(events([4, "a", at(3, 0)]), { ...EVENTS, resetState: true });
  const before = await lake.values();

  expect(await failure(lake.join(events(...overtaken), EVENTS))).toMatchObject({
    kind: "refused",
    message: expect.stringMatching(
      /--reset-state forgot, which reached 2024-01-05T17:00:00Z.*\nKeys: id=1; id=2; id=3\./,
    ),
  });
  expect((await lake.embedded.join(events(...all), EVENTS)).status).toBe("unchanged");
  expect(await lake.values()).toEqual(before);

  await lake.join(events([5, "late", at(2, 0)], [1, "next", at(5, 18)]), EVENTS);
  expect(lake.notices.at(-1)).toMatch(/--reset-state forgot.*Keys: id=5\./);
  await lake.embedded.join(events([4, "meant", at(4, 0)]), { ...EVENTS, resetState: true });
  const present = (await lake.values()).filter((row) => row[3] === OPEN);
  expect(present.map((row) => row[1])).toEqual(["next", "a", "meant", "late"]);
});

test("a snapshot's time of day outlasts an update of untracked columns, and a reset", async () => {
  const lake = await newTable();
  const seen = (rows, value) => `SELECT *, '${value}' AS seen FROM (${rows})`;
  const first = { kind: "snapshot", at: at(5, 18), untracked: ["seen"], ...DATES };
  await lake.embedded.init(seen(state([1, "a"], [2, "a"]), "x"), first);
  await lake.embedded.join(seen(events([1, "b", at(5, 9)]), "x"), EVENTS);
  await lake.join(seen(events([1, "a", at(10, 0)]), "y"), EVENTS);
  await lake.embedded.join(seen(events([1, "a", at(11, 0)]), "y"), { ...EVENTS, resetState: true });
  await lake.embedded.join(seen(events([2, "b", at(5, 9)]), "x"), EVENTS);
  expect(await lake.values()).toEqual([
    [1, "a", "y", day(5), OPEN],
    [2, "a", "x", day(5), OPEN],
  ]);
});

test("a partial snapshot does not lend its time to an earlier one of its day", async () => {
  const lake = await newTable();
  await lake.embedded.init(state([1, "a"], [2, "a"]), on(1));
  await lake.embedded.join(state([1, "b"]), { kind: "snapshot", at: at(5, 6), keepMissing: true });
  await lake.embedded.join(state([2, "b"]), { kind: "snapshot", at: at(5, 18), keepMissing: true });
  await lake.embedded.join(events([1, "c", at(5, 12)]), EVENTS);
  expect((await lake.values())[1]).toEqual([1, "c", day(5), OPEN]);
});

test("a table that is rebuilt from itself refuses a replay that would undo a version", async () => {
  const lake = await newTable();
  await lake.embedded.init(events([1, "a", at(5, 9)], [1, "b", at(5, 17)]), { ...EVENTS, ...DATES });
  await copyInit({ ...lake.common, from: "table:t", replace: true });
  expect((await failure(lake.embedded.join(events([1, "a", at(5, 9)]), EVENTS))).message).toContain("would undo");
});
