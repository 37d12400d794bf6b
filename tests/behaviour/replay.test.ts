// `check --against` for snapshots and events. Each key is a case, and the tables are planted: none is the loader's.
import { expect, test } from "vitest";
import { check } from "../../src/index.ts";
import { clients, examplesOf, OPEN, plant } from "../checks/plant.ts";
import { day, newTable } from "./support.ts";

const version = (id, name, from, to) => [id, name, day(from), to ? day(to) : OPEN];
const sql = (cell) => (cell === null ? "NULL" : `'${cell}'`);
const values = (rows) => `(VALUES ${rows.map((row) => `(${row.map(sql)})`)})`;

test("finds each kind of wrong version in a history of scoped snapshots with their own times", async () => {
  const lake = await newTable();
  const right = (id) => [version(id, "a", 2, 6), version(id, "b", 7, 14)];
  await plant(lake, [
    clients(
      ...right(1),
      version(2, "a", 2, 6),
      ...[version(3, "a", 2, 6), version(3, "wrong", 7, 14)],
      ...[version(4, "a", 2, 6), version(4, "b", 7)],
      ...[version(5, "a", 2, 3), version(5, "a", 4, 6), version(5, "b", 7, 14)],
      ...right(6),
      version(6, "b", 20),
      // No later snapshot covers its name, and its own time is after its snapshot's.
      version(7, "c", 5),
      // Its own times run on, but lie before the snapshots that saw them. The last runs backwards.
      ...[version(8, "a", 1, 1), version(8, "b", 2, 14), version(8, "a", 15)],
    ),
  ]);
  const rows = [
    ...[1, 2, 3, 4, 5, 6].flatMap((id) => [
      [id, "a", day(2), day(5)],
      [id, "b", day(7), day(10)],
    ]),
    [7, "c", day(6), day(5)],
    ...[
      [8, "a", day(1), day(5)],
      [8, "b", day(2), day(10)],
      [8, "a", day(2), day(15)],
      [9, "b", null, day(15)],
    ],
  ];
  const against = [
    await lake.source(
      `SELECT a::BIGINT AS id, b AS name, c::DATE AS changed, d::DATE AS taken FROM ${values(rows)} AS t(a, b, c, d)`,
    ),
  ];
  const options = { kind: "snapshot", atColumn: "taken", scope: ["name"], changedAt: "changed", drop: ["changed"] };
  const result = await check({ ...lake.onEngine, against, ...options });
  expect(examplesOf(result)).toEqual({
    "missing-row": ["id = 2, eff_from_dt = 2024-01-07", "id = 9, eff_from_dt = 2024-01-15"],
    "unexpected-row": ["id = 5, eff_from_dt = 2024-01-04", "id = 6, eff_from_dt = 2024-01-20"],
    "changed-row": [
      "id = 3, eff_from_dt = 2024-01-07: name is 'wrong', not 'b'",
      "id = 4, eff_from_dt = 2024-01-07: eff_to_dt is 5999-12-31, not 2024-01-14",
      "id = 5, eff_from_dt = 2024-01-02: eff_to_dt is 2024-01-03, not 2024-01-06",
    ],
  });
  expect(result.rows.expected).toEqual({ open: 3, closed: 14 });
});

test("finds the versions that ignore an event's order, a kept value, a truncate or the snapshot before", async () => {
  const lake = await newTable();
  await plant(lake, [
    clients(
      ...[version(1, "a", 2, 3), version(1, "late", 4, 7), version(1, null, 9)],
      version(2, "early", 4, 7),
      ...[version(3, "a", 2, 3), version(3, null, 4, 7)],
      version(4, "a", 2),
      version(5, "old", 1, 7),
      version(6, "x", 4, 7),
    ),
  ]);
  const events = [
    ...[
      [1, "early", day(4), "0/FF"],
      [1, "late", day(4), "0/100"],
      [1, null, day(5), null],
      [1, null, day(9), null],
    ],
    ...[
      [2, "early", day(4), "-10"],
      [2, "late", day(4), "-9"],
    ],
    [3, null, day(4), null],
    [5, "old", day(1), null],
    ...[
      [6, "x", day(4), "1"],
      [6, "y", day(4), "1"],
      [6, "x", day(4), "2"],
    ],
    [null, "all", day(8), null],
  ];
  const against = [
    await lake.source("SELECT a::BIGINT AS id, 'a' AS name FROM (VALUES (1), (3), (4)) AS t(a)"),
    await lake.source(
      `SELECT a::BIGINT AS id, b AS name, c::DATE AS happened, d AS lsn FROM ${values(events)} AS t(a, b, c, d)`,
    ),
  ];
  const options = {
    time: "happened",
    orderBy: "lsn",
    keepPrevious: "null",
    truncateWhen: "lsn IS NULL AND id IS NULL",
  };
  expect(examplesOf(await check({ ...lake.onEngine, against, kind: "events", at: day(2), ...options }))).toEqual({
    "conflicting-source-rows": ["id = 6, at 2024-01-04 00:00:00+00"],
    "unexpected-row": ["id = 3, eff_from_dt = 2024-01-04"],
    "changed-row": [
      "id = 2, eff_from_dt = 2024-01-04: name is 'early', not 'late'",
      "id = 3, eff_from_dt = 2024-01-02: eff_to_dt is 2024-01-03, not 2024-01-07",
      "id = 4, eff_from_dt = 2024-01-02: eff_to_dt is 5999-12-31, not 2024-01-07",
      "id = 5, eff_from_dt = 2024-01-01: eff_to_dt is 2024-01-07, not 2024-01-01",
    ],
  });
});

test("finds a version that follows a feed's clock where that ran backwards", async () => {
  const lake = await newTable();
  await plant(lake, [clients(version(1, "b", 5), version(2, "b", 3, 4), version(2, "a", 5))]);
  const changes = [1, 2].flatMap((id) => [
    [id, "a", 1, day(5)],
    [id, "b", 2, day(3)],
  ]);
  const against = [
    await lake.source(`SELECT a::BIGINT AS id, b AS name, 'insert' AS _change_type, c::BIGINT AS _commit_version,
      d::TIMESTAMPTZ AS _commit_timestamp FROM ${values(changes)} AS t(a, b, c, d)`),
  ];
  expect(examplesOf(await check({ ...lake.onEngine, against, feed: "delta" }))).toEqual({
    "unexpected-row": ["id = 2, eff_from_dt = 2024-01-03"],
    "changed-row": ["id = 2, eff_from_dt = 2024-01-05: name is 'a', not 'b'"],
  });
});
