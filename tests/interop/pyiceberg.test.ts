import { describe, expect, test } from "vitest";
import { maintain } from "../../src/index.ts";
import { TWO_MONTHS } from "../loader/support.ts";
import { queryPostgres } from "../support/services.ts";
import { ANN_MOVES, BOB_MOVES, DAN_MOVES, FAY_ARRIVES, INITIAL, rowsAfter, select } from "./support/clients.ts";
import { everyType } from "./support/every-type.ts";
import { EMBEDDED, MODES, type Row, SERVERS, type SharedLake, sharedLake, sorted } from "./support/shared-lake.ts";

async function expectRows(lake: SharedLake, expected: Row[]) {
  expect(sorted(await lake.shown()), "show").toEqual(sorted(expected));
  expect(sorted((await lake.pyiceberg()).rows), "PyIceberg").toEqual(sorted(expected));
}

const LONG = "a prefix of over sixteen letters";
/** No upper bound can be cut from this, so its file passes any search for a name. */
const TOP = "\u{10FFFF}".repeat(17);

/** Each row starts in a month of its own, and so has a file to itself. */
const SPREAD = `SELECT id, name, amount::DECIMAL(20, 2) AS amount, seen::TIMESTAMPTZ AS seen,
    since::TIMESTAMP AS eff_from_dt, till::TIMESTAMP AS eff_to_dt
  FROM (VALUES
    (1, '${LONG} 1', -1.29, '1969-12-31 23:59:59.999999+00', '1969-12-31 23:59:59', '1970-01-01 00:00:00'),
    (2, '${LONG} 2', -1.28, '2024-01-01 02:00:00+03', '2024-01-31 23:59:59.999999', '2024-06-01 00:00:00'),
    (3, 'Жёлтый длинный хвост ёжика', -0.01, '2024-01-01 00:00:00+00', '2024-02-01 00:00:00', NULL),
    (4, '${"🦔".repeat(17)}', 0, '9999-12-31 23:59:59+00', '2024-03-15 12:00:00', NULL),
    (5, '${TOP}', 1.28, NULL, '2024-04-15 12:00:00', NULL),
    (6, NULL, -999999999999999999.99, NULL, '2024-05-15 12:00:00', NULL)
  ) AS spread(id, name, amount, seen, since, till)`;

/** The filter, the ids that pass it, and the files that may hold them. */
const FILTERS: [string, number[], number][] = [
  ["eff_to_dt IS NULL", [3, 4, 5, 6], 4],
  ["eff_to_dt IS NOT NULL", [1, 2], 2],
  ["eff_to_dt >= '2024-06-01T00:00:00'", [2], 1],
  ["eff_from_dt < '1970-01-01T00:00:00'", [1], 1],
  ["eff_from_dt >= '2024-01-31T23:59:59.999999' AND eff_from_dt <= '2024-02-01T00:00:00'", [2, 3], 2],
  ["id = 4", [4], 1],
  [`name = '${LONG} 2'`, [2], 3],
  ["name = 'Жёлтый длинный хвост ёжика'", [3], 2],
  [`name = '${"🦔".repeat(17)}'`, [4], 2],
  [`name = '${TOP}'`, [5], 1],
  ["name > 'Жёлтый длинный хвост'", [3, 4, 5], 3],
  ["name IS NULL", [6], 1],
  ["amount < -1.28", [1, 6], 2],
  ["amount >= -1.28 AND amount < 0.00", [2, 3], 2],
  ["amount = 1.28", [5], 1],
  ["seen < '2024-01-01T00:00:00+00:00'", [1, 2], 2],
  ["seen > '9999-01-01T00:00:00+00:00'", [4], 1],
];

describe.each([
  ["SQLite and a local folder", EMBEDDED],
  ["Postgres and S3", SERVERS],
])("PyIceberg on %s", (_, setup) => {
  test("reads each step of loads in mixed modes, and of upkeep", async () => {
    const lake = await sharedLake(setup);
    await lake.init(select(INITIAL));
    await expectRows(lake, rowsAfter(INITIAL));
    await lake.join(select(ANN_MOVES, DAN_MOVES), { mode: "merge-on-read" });
    await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES, DAN_MOVES));
    await lake.join(select(BOB_MOVES, FAY_ARRIVES), { mode: "copy-on-write" });
    const expected = rowsAfter(INITIAL, ANN_MOVES, DAN_MOVES, BOB_MOVES, FAY_ARRIVES);
    await expectRows(lake, expected);

    const open = await lake.pyiceberg("eff_to_dt = '5999-12-31'");
    expect(sorted(open.rows)).toEqual(sorted(await lake.shown({ current: true })));
    expect(open.rows).toHaveLength(6);
    expect(open.files).toBe((await lake.pyiceberg()).files - 2);

    expect((await maintain({ ...lake.target, expireOlderThan: "0s" })).status).toBe("committed");
    await expectRows(lake, expected);
  });

  test.each(MODES)("reads every column type after a %s join", async (mode) => {
    const lake = await sharedLake(setup);
    const { initial, increment, expected } = everyType({ time: true });
    await lake.init(initial);
    await lake.join(increment, { mode });
    expect(await lake.shown()).toEqual(expected);
    // PyIceberg turns a NULL list of structs into an empty one, whoever wrote it.
    const asRead = expected.map((row) => ({ ...row, phones: row.phones ?? [] }));
    expect(sorted((await lake.pyiceberg()).rows)).toEqual(sorted(asRead));
  });

  test("prunes by partitions and bounds, and loses no row", async () => {
    const lake = await sharedLake(setup);
    await lake.init(SPREAD, { partitioning: TWO_MONTHS });
    const shown = await lake.shown();
    expect((await lake.pyiceberg()).files).toBe(6);
    for (const [where, ids, files] of FILTERS) {
      const found = await lake.pyiceberg(where);
      expect.soft(found.rows.map(({ id }) => id).sort(), where).toEqual(ids);
      expect.soft(sorted(found.rows), where).toEqual(sorted(shown.filter(({ id }) => ids.includes(Number(id)))));
      expect.soft(found.files, where).toBe(files);
    }
  });

  test.each(MODES)("makes a table of files without field ids, which takes a %s join", async (mode) => {
    const lake = await sharedLake(setup);
    const home = (rows: string, order = "id, name") =>
      `SELECT ${order}, {city: name, zips: [id]} AS home, eff_from_dt, eff_to_dt FROM (${rows})`;
    const paths = [
      await lake.source(home(select(INITIAL.slice(0, 3)))),
      await lake.source(home(select(INITIAL.slice(3)), "name, id")),
    ];
    await lake.callPyiceberg("add_files", { paths });
    // The catalog as PyIceberg before 0.12 creates it.
    if (lake.s3) await queryPostgres(lake.catalogUri, "ALTER TABLE iceberg_tables DROP COLUMN iceberg_type");

    await lake.join(home(select(ANN_MOVES, DAN_MOVES)), { mode });
    const expected = rowsAfter(INITIAL, ANN_MOVES, DAN_MOVES).map((row) => ({
      ...row,
      home: { city: row.name, zips: [row.id] },
    }));
    await expectRows(lake, expected);
    await lake.expectSound({ against: [...paths, ...lake.loaded] });

    await lake.callPyiceberg("delete", { where: "id = 2" });
    await maintain({ ...lake.target, expireOlderThan: "0s" });
    await expectRows(
      lake,
      expected.filter(({ id }) => id !== 2),
    );
    await lake.expectSound();
  });
});
