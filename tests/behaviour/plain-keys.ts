import { expect } from "vitest";
import { MANY_EVENTS } from "../../src/loader/kinds/plain-keys.ts";
import { day, OPEN } from "./support.ts";

const EVENTS = { kind: "events", time: "ts", deleteWhen: "value = -1" };

/** Rows of `[id, value, day, hour]`. */
function events(...rows) {
  const values = rows.map(([id, value, on, hour = 10]) => `('${id}', '${value}', '${day(on)} ${hour}:00:00')`);
  return `SELECT id, nullif(b, 'null')::DOUBLE AS value, MAP {'a': [value]} AS nested, c::TIMESTAMP AS ts
    FROM (VALUES ${values}) AS t(id, b, c)`;
}

/** Loads a case for each key, among enough other events to set the plain keys apart, and checks the history. */
export async function playManyEvents(lake, options) {
  const firsts = ["changed", "deleted", "late", "returns", "same", "same day", "seen", "twice a day"];
  const before = [...firsts.map((id) => [id, 1, 5]), ["closed", 1, 5], ["closed", -1, 7], ["seen", 1, 8]];
  await lake.embedded.init(events(...before, ["nan", "NaN", 5], ["zero", 0, 5]), {
    ...EVENTS,
    types: { eff_from_dt: "date" },
  });
  const cases = events(
    ["changed", 2, 7],
    ["changed", null, 8],
    ["changed", 1, 10],
    ["closed", 1, 7, 11],
    ["deleted", -1, 7],
    ["deleted", -1, 8],
    ["late", 2, 3],
    ["nan", "NaN", 7],
    ["new", 2, 7],
    ["never", -1, 7],
    ["returns", -1, 7],
    ["returns", 1, 9],
    ["same", 1, 7],
    ["same day", 2, 5, 11],
    ["seen", 2, 7],
    ["twice a day", 2, 7],
    ["twice a day", 3, 7, 11],
    ["zero", "-0.0", 7],
  );
  const deletes = `SELECT * REPLACE ('#' || range AS id) FROM (${events(["", -1, 7])}), range(${MANY_EVENTS})`;
  await lake.join(`${cases} UNION ALL SELECT * EXCLUDE (range) FROM (${deletes})`, { ...EVENTS, ...options });
  expect((await lake.values()).map(([id, value, _nested, ...period]) => [id, value, ...period])).toEqual([
    ["changed", 1, day(5), day(6)],
    ["changed", 2, day(7), day(7)],
    ["changed", null, day(8), day(9)],
    ["changed", 1, day(10), OPEN],
    ["closed", 1, day(5), OPEN],
    ["deleted", 1, day(5), day(6)],
    ["late", 2, day(3), day(4)],
    ["late", 1, day(5), OPEN],
    ["nan", "NaN", day(5), OPEN],
    ["new", 2, day(7), OPEN],
    ["returns", 1, day(5), day(6)],
    ["returns", 1, day(9), OPEN],
    ["same", 1, day(5), OPEN],
    ["same day", 2, day(5), OPEN],
    ["seen", 1, day(5), day(6)],
    ["seen", 2, day(7), day(7)],
    ["seen", 1, day(8), OPEN],
    ["twice a day", 1, day(5), day(6)],
    ["twice a day", 3, day(7), OPEN],
    ["zero", 0, day(5), OPEN],
  ]);
}
