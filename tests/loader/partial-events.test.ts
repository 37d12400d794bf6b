import { expect, test } from "vitest";
import { maintain } from "../../src/index.ts";
import { asFeed, asMarked, BY_CLOCK, BY_LOG, hour, playEvents, storedChanges } from "../behaviour/partial-events.ts";
import { day, failure, newTable, OPEN } from "./support.ts";

const EVENTS = { kind: "events", time: "ts" };
const PARTIAL = { ...EVENTS, keepPrevious: "absent" };
const TRUNCATING = { ...EVENTS, truncateWhen: "op = 'T'", drop: ["op"] };
const EXCLUSIVE = { endBound: "exclusive" };

/** One event of that day of January, with these columns. */
const event = (number, columns) => `SELECT DATE '${day(number)}' AS ts, ${columns}`;

test.each([
  { isLog: false, type: "date", untracked: ["b"] },
  { isLog: true, type: "date", inOrder: true },
])("random partial events and truncates give the model's history: %j", async (played) => {
  const { stored, expected } = await playEvents(await newTable(), {
    seed: 2,
    keys: 100,
    count: 250,
    loads: 3,
    ...played,
  });
  expect(stored).toEqual(expected);
});

test("a late event flows into the versions that kept a column, also one that the table had yet to gain", async () => {
  const lake = await newTable();
  await lake.init(event(1, "1 AS id, 'first' AS a"), EVENTS);
  await lake.join(event(9, "1 AS id, 'last' AS a"), PARTIAL);
  await lake.join(`${event(5, "1 AS id, 7 AS b")} UNION ALL ${event(5, "2, 8")}`, PARTIAL);
  expect(lake.notices.at(-1)).toMatch(/NULL until an earlier event arrives\. Keys: id=2\./);
  expect(await lake.values()).toEqual([
    [1, "first", day(1), day(4), null],
    [1, "first", day(5), day(8), 7],
    [1, "last", day(9), OPEN, 7],
    [2, null, day(5), OPEN, 8],
  ]);
  expect((await lake.join(event(9, "1 AS id, 'last' AS a"), PARTIAL)).rows).toMatchObject({ unchanged: 1, added: 0 });
  const rival = await failure(lake.join(event(5, "1 AS id, NULL::VARCHAR AS a, 7 AS b"), PARTIAL));
  expect(rival.message).toMatch(/same time and order/);
});

test("a truncate needs no key, cuts stored history, and closes a late insert", async () => {
  const lake = await newTable();
  const truncate = event(5, "'T' AS op");
  await lake.init(`${event(1, "1 AS id, 'x' AS a")} UNION ALL ${event(7, "1, 'x'")}`, EVENTS);
  await lake.join(truncate, TRUNCATING);
  await maintain({ ...lake.common, expireOlderThan: "0s" });
  await lake.join(`${event(2, "2 AS id, 'y' AS a")} UNION ALL ${event(5, "3, 'z'")}`, EVENTS);
  expect(lake.notices.at(-1)).toMatch(/time and order of a truncate.*Keys: id=3\./);
  expect((await lake.join(truncate, TRUNCATING)).rows).toMatchObject({ read: 1, unchanged: 1, added: 0 });
  expect(await lake.values()).toEqual([
    [1, "x", day(1), day(4)],
    [1, "x", day(7), OPEN],
    [2, "y", day(2), day(4)],
    [3, "z", day(5), OPEN],
  ]);
  const misspelt = await failure(lake.join(truncate, { ...TRUNCATING, truncateWhen: "opp = 'T'" }));
  expect(misspelt.message).toMatch(/^--truncate-when must be a SQL condition/);
});

test("the table's truncate_when may name a dropped column that its initial rows lack", async () => {
  const lake = await newTable({ ini: "[table.t]\nkind = events\ntime = ts\ntruncate_when = op = 'T'\ndrop = op" });
  await lake.init(event(1, "1 AS id, 'x' AS a"));
  await lake.join(event(5, "'T' AS op"));
  expect(await lake.values()).toEqual([[1, "x", day(1), day(4)]]);
});

test("the initial copy comes first, and a later one at its position, whichever arrives first", async () => {
  const copy = (at, place, ...rows) => rows.map(([id, a]) => ({ id, a, op: "r", hour: at, place }));
  const lake = await newTable();
  const changes = [
    { id: 1, a: "during", hour: 1, place: 5 },
    { id: 2, a: "between", hour: 4, place: 20 },
  ];
  await lake.init(asFeed([...changes, ...copy(6, 30, [1, "again"], [2, "again"])]), { ...BY_LOG, ...EXCLUSIVE });
  await lake.join(asFeed(copy(2, 10, [1, "copied"])), BY_LOG);
  expect(await storedChanges(lake)).toEqual([
    [1, "copied", null, hour(2)],
    [1, "during", null, hour(2).replace(/0$/, "1")],
    [1, "again", null, hour(6)],
    [2, "between", null, hour(4)],
    [2, "again", null, hour(6)],
  ]);
  const unplaced = await failure(lake.join(asFeed(copy(9, 0, [1, "reloaded"])), BY_LOG));
  expect(unplaced.message).toMatch(/copied a second time/);
  const byClock = await failure(lake.join(asMarked(changes), BY_CLOCK));
  expect(byClock.message).toMatch(/ordered by the log of .*, and this load's by their time.*--reset-state/);
});

test("a late event before a snapshot does not date back the untracked values of a later event", async () => {
  const lake = await newTable();
  const row = (value, seen) => `1 AS id, '${value}' AS value, ${seen} AS seen`;
  await lake.init(`SELECT ${row("a", 1)}`, { kind: "snapshot", at: day(1), untracked: ["seen"] });
  await lake.join(`SELECT ${row("a", 10)}`, { kind: "snapshot", at: day(10) });
  await lake.join(event(20, row("a", 20)), EVENTS);
  await lake.join(`${event(5, row("b", 5))} UNION ALL ${event(15, row("c", 15))}`, EVENTS);
  expect((await lake.values()).map(([, value, seen]) => value + seen)).toEqual(["a10", "b5", "a10", "c15", "a20"]);
});
