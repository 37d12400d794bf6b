import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { check, rollback } from "../../src/index.ts";
import { day, engine, failure, newTable, OPEN, versions } from "./support.ts";

const text = (value) => (value === null ? "NULL" : `'${value}'`);
const EVENTS = { kind: "events", time: "ts", orderBy: "seq", deleteWhen: "value = 'DELETE'" };

/** Rows of `[id, value, time, order]`. */
function events(...rows) {
  const values = rows.map(([id, value, time, order = 0]) => `(${id}, ${text(value)}, ${text(time)}, ${order})`);
  return `SELECT a::INT AS id, b::VARCHAR AS value, c::VARCHAR AS ts, d AS seq FROM (VALUES ${values}) AS t(a, b, c, d)`;
}

test("several events of one key make chained versions, ordered as instants in any machine's zone", async () => {
  const lake = await newTable();
  const from = await lake.source(
    events(
      [1, "third", "2024-01-01T04:00:00-05:00"],
      [1, "first", "2024-01-01T10:00:00+03:00"],
      [1, "first", "2024-01-01T07:00:00Z"],
      [1, "second", "2024-01-01 08:00:00", 2],
      [1, "overtaken", "2024-01-01T08:00:00Z", 1],
    ),
  );
  vi.stubEnv("TZ", "Asia/Vladivostok");
  const flags = ["--kind", "events", "--time", "ts", "--order-by", "seq", "--engine", engine, "--json"];
  const { stdout } = await lake.cli("copy_init", "t", "--from", from, ...flags);
  vi.unstubAllEnvs();
  expect(JSON.parse(stdout).rows).toMatchObject({ read: 5, added: 3, duplicates: 1 });
  expect(await lake.values()).toEqual([
    [1, "first", "2024-01-01T07:00:00+00:00", "2024-01-01T08:00:00+00:00"],
    [1, "second", "2024-01-01T08:00:00+00:00", "2024-01-01T09:00:00+00:00"],
    [1, "third", "2024-01-01T09:00:00+00:00", `${OPEN}T00:00:00+00:00`],
  ]);
});

test("in a date table the last event of the zone's day wins, whichever load brings it", async () => {
  const lake = await newTable();
  await lake.embedded.init(events([1, "late", "2024-01-01T20:59:00Z"], [1, "next", "2024-01-01T21:00:00Z"]), {
    ...EVENTS,
    timeZone: "Europe/Moscow",
    types: { eff_from_dt: "date" },
  });
  expect((await lake.join(events([1, "early", "2024-01-01 09:00:00"]), EVENTS)).status).toBe("unchanged");
  expect(await lake.values()).toEqual([
    [1, "late", day(1), day(1)],
    [1, "next", day(2), OPEN],
  ]);
});

test("events that tie and differ are refused, within a load or across two", async () => {
  const lake = await newTable();
  await lake.embedded.init(events([1, "a", day(1)]), EVENTS);
  const before = await lake.stored();
  for (const [rows, cause] of [
    [events([2, "a", day(1)], [2, "DELETE", day(1)]), /same time and order \(2 rows\).\nKeys: id=2\./],
    [events([1, "b", day(1)]), /same time and order \(2 rows\).\nKeys: id=1\./],
    [events([1, "b", null]), /time, ts, is NULL/],
    [events([1, "b", "9999-12-31"]), /outside the years/],
    [events([1, "b", "soon"]), /"soon" in .*row 1, does not fit the column "ts"/],
    [events([null, "b", day(2)]), /a key is NULL/],
  ]) {
    expect(await failure(lake.join(rows, EVENTS))).toMatchObject({
      kind: "refused",
      message: expect.stringMatching(cause),
    });
  }
  expect(await lake.stored()).toEqual(before);
  expect(await lake.join(events([1, "a", day(1)]), EVENTS)).toMatchObject({
    status: "unchanged",
    rows: { unchanged: 1 },
  });
  const apartFromMetadata = (paths) => paths.filter((path) => !path.includes("/t/metadata/"));
  expect(apartFromMetadata(await lake.stored())).toEqual(apartFromMetadata(before));
});

test("the events seen follow a rollback, and another kind needs --reset-state", async () => {
  const lake = await newTable();
  const first = await lake.embedded.init(events([1, "a", day(1)]), EVENTS);
  await lake.embedded.join(events([1, "a", day(9)]), EVENTS);
  await rollback({ ...lake.common, to: first.snapshotId });
  await lake.join(events([1, "b", day(5)]), EVENTS);
  expect(await lake.values()).toEqual([
    [1, "a", day(1), day(4)],
    [1, "b", day(5), OPEN],
  ]);

  const more = versions([2, "c", day(1)]);
  expect(await failure(lake.join(more))).toMatchObject({
    kind: "usage",
    message: expect.stringMatching(/--reset-state/),
  });
  await lake.embedded.join(more, { resetState: true });
  expect((await lake.embedded.join(versions([3, "d", day(1)]))).status).toBe("committed");
});

test("loads of events that race all count", async () => {
  const lake = await newTable();
  await lake.embedded.init(versions());
  await Promise.all(
    [lake, lake.embedded, lake].map((on, index) => on.join(events([1, "a", day(1 + 4 * index)]), EVENTS)),
  );
  await lake.embedded.join(events([1, "b", day(3)], [1, "b", day(7)]), EVENTS);
  expect((await lake.rows("t")).map((row) => row.eff_from_dt)).toEqual([1, 3, 5, 7, 9].map(day));
});

/** A key's history from all its events at once. Each is `{day, hour, value, note}`; the note is untracked. */
function historyOf(id, all) {
  const lastOfDay = new Map(all.toSorted((a, b) => a.day - b.day || a.hour - b.hour).map((each) => [each.day, each]));
  const rows = [];
  let current = null;
  for (const { day: number, value, note } of lastOfDay.values()) {
    if (current && current[1] === value) {
      current[2] = note;
      continue;
    }
    if (current) current[4] = day(number - 1);
    current = value === "DELETE" ? null : [id, value, note, day(number), OPEN];
    if (current) rows.push(current);
  }
  return rows;
}

test.each([
  { mode: "copy-on-write", untracked: ["note"], seed: 1 },
  { mode: "merge-on-read", untracked: undefined, seed: 2 },
])(
  "any order, batching and repetition of events, on either engine, gives one history: $mode",
  async ({ mode, untracked, seed }) => {
    const LOADS = 5;
    const event = (hour) =>
      fc.record({
        day: fc.integer({ min: 2, max: 9 }),
        hour,
        value: fc.constantFrom("a", "b", null, "DELETE"),
        note: untracked ? fc.nat(99) : fc.constant(0),
        loads: fc.array(fc.nat(LOADS - 1), { minLength: 1, maxLength: 3 }),
      });
    const key = fc.record({
      stored: fc.uniqueArray(event(fc.constant(-1)), { selector: (each) => each.day, maxLength: 4 }),
      events: fc.uniqueArray(event(fc.nat(2)), { selector: (each) => `${each.day} ${each.hour}`, maxLength: 9 }),
    });
    const keys = fc
      .sample(key, { numRuns: 400, seed })
      .map((each, id) => ({ ...each, id, initial: historyOf(id, each.stored) }));
    const lake = await newTable();
    const initial = keys.flatMap((each) => each.initial).map((row) => `(${row.map(text)})`);
    await lake.embedded.init(
      `SELECT a::INT AS id, b AS value, c::INT AS note, d::DATE AS eff_from_dt, e::DATE AS eff_to_dt
      FROM (VALUES ${initial}) t(a, b, c, d, e)`,
      { mode },
    );

    for (let load = 0; load < LOADS; load++) {
      const rows = keys.flatMap(({ id, events: all }) =>
        all.flatMap((each) =>
          each.loads
            .filter((number) => number === load)
            .map(() => `(${id}, ${text(each.value)}, ${each.note}, TIMESTAMP '${day(each.day)} 0${each.hour}:00')`),
        ),
      );
      const select = `FROM (VALUES ${rows}) t(id, value, note, ts) ORDER BY hash(id, ts)`;
      await (load === seed + 1 ? lake : lake.embedded).join(select, { ...EVENTS, orderBy: undefined, untracked });
    }

    const dayOf = (date) => Number(date.slice(-2));
    const expected = keys.flatMap(({ id, initial: stored, events: all }) => {
      const ends = stored
        .filter((row) => row[4] !== OPEN)
        .map((row) => ({ day: dayOf(row[4]) + 1, hour: -2, value: "DELETE" }));
      const starts = stored.map(([, value, note, start]) => ({ day: dayOf(start), hour: -1, value, note }));
      return historyOf(id, [...ends, ...starts, ...all]);
    });
    expect(await lake.values()).toEqual(expected);
    expect((await check(lake.common)).status).toBe("passed");
  },
);

test("an order column that starts out empty is later compared as numbers, and text takes whole numbers alone", async () => {
  const lake = await newTable();
  await lake.embedded.init(events([1, "a", day(1), "NULL::VARCHAR"]), EVENTS);
  await lake.join(events([1, "nine", day(2), 9], [1, "ten", day(2), 10]), EVENTS);
  expect((await lake.values()).at(-1)).toEqual([1, "ten", day(2), OPEN]);

  await lake.embedded.init(events([1, "a", day(1), "'007'"]), { ...EVENTS, replace: true });
  expect((await failure(lake.join(events([1, "b", day(2), 1.5]), EVENTS))).message).toMatch(/ordered by text/);
  await lake.embedded.join(events([1, "six", day(1), 6], [1, "ten", day(1), 10]), EVENTS);
  expect(await lake.values()).toEqual([[1, "ten", day(1), OPEN]]);
});

test("an event sent again gains the values of new columns, and keeps those of missing ones", async () => {
  const lake = await newTable();
  const [one, two] = [events([1, "a", day(1)]), events([2, "b", day(2)])];
  await lake.embedded.init(`${one} UNION ALL ${two}`, EVENTS);
  const withVip = (rows, vip) => `SELECT *, ${vip}::BOOLEAN AS vip FROM (${rows})`;
  const again = `${withVip(one, true)} UNION ALL ${withVip(two, null)}`;
  expect((await lake.join(again, EVENTS)).rows).toMatchObject({ added: 0, replaced: 1, unchanged: 1 });
  expect((await lake.embedded.join(again, EVENTS)).rows).toMatchObject({ replaced: 0, unchanged: 2 });
  for (const contradicting of [withVip(one, false), withVip(events([2, "c", day(2)]), true)]) {
    expect((await failure(lake.embedded.join(contradicting, EVENTS))).message).toMatch(/same time and order/);
  }
  await lake.embedded.join(withVip(events([3, "c", day(1)]), true), EVENTS);
  const lacking = events([1, "a", day(1)], [1, "overtaken", day(1), -1], [3, "c", day(1)]);
  expect((await lake.join(lacking, { ...EVENTS, fillMissing: true })).rows).toMatchObject({ unchanged: 2 });
  expect((await lake.rows("t")).map((row) => row.vip)).toEqual([true, null, true]);
});

test("instants that a table of clock times cannot order are refused", async () => {
  const lake = await newTable();
  await lake.embedded.init(events([1, "a", "2024-10-01 00:00:00"]), { ...EVENTS, timeZone: "Europe/Berlin" });
  const repeated = events([1, "first", "2024-10-27T02:30:00+02:00"], [1, "second", "2024-10-27T02:10:00+01:00"]);
  expect((await failure(lake.join(repeated, EVENTS))).message).toMatch(/clocks of Europe\/Berlin repeat/);
  await lake.embedded.join(events([1, "b", "2024-10-27T03:10:00+01:00"]), EVENTS);
  expect((await lake.values()).at(-1)[2]).toBe("2024-10-27T03:10:00");
});
