// Random partial events and truncates, and the history that the manual gives for them.
import fc from "fast-check";
import { POSITIONS } from "../../src/sources/feeds/changes.ts";
import { withChangePresets } from "../../src/sources/feeds/presets.ts";

const HOUR = 3_600_000_000;
const START = Date.UTC(2024, 0, 1) * 1000;
const COLUMNS = ["a", "b"];
const KEEP = "keep";

const timeText = (micros) =>
  `${new Date(Math.floor(micros / 1000)).toISOString().slice(0, 19)}.${String(micros % 1e6).padStart(6, "0")}`;
export const hour = (count) => timeText(START + count * HOUR);

export const BY_CLOCK = {
  kind: "events",
  time: "ts",
  orderBy: "place",
  deleteWhen: "op = 'd'",
  truncateWhen: "op = 't'",
  drop: ["op"],
  unchangedMarker: KEEP,
};
export const BY_LOG = withChangePresets({ time: "ts" }, 1);

/** Events of `{id, op, hour, place, txn, a, b}`, as a decoded feed. */
export function asFeed(events) {
  const text = (value) => (value === null || value === undefined || value === KEEP ? "NULL" : `'${value}'`);
  const rows = events.map((each) => {
    const kept = COLUMNS.filter((name) => each[name] === KEEP).map(text);
    const cells = [each.id, each.a, each.b, hour(each.hour), each.op ?? "u", each.place, each.txn];
    return `(${cells.map(text)}, [${kept}])`;
  });
  return `SELECT id::INT AS id, a::VARCHAR AS a, b::VARCHAR AS b, ts::TIMESTAMP AS ts, op AS __scd2_operation,
      place::BIGINT AS ${POSITIONS[0]}, txn::VARCHAR AS __scd2_transaction,
      kept::VARCHAR[] AS __scd2_kept
    FROM (VALUES ${rows}) t(id, a, b, ts, op, place, txn, kept)`;
}

/** The same with no log, and a marker for each kept value. */
export function asMarked(events) {
  const values = COLUMNS.map((name) => `CASE WHEN '${name}' IN __scd2_kept THEN '${KEEP}' ELSE ${name} END AS ${name}`);
  return `SELECT id, ${values}, ts, __scd2_operation AS op, ${POSITIONS[0]} AS place FROM (${asFeed(events)})`;
}

/** Each event has one of `loads`. With `inOrder`, those follow the places, and the clock roughly does. */
function randomEvents({ seed, keys, count, loads, inOrder = false }) {
  const value = fc.constantFrom("x", "y", null, KEEP, KEEP);
  const id = fc.noBias(fc.nat(keys - 1));
  const op = fc.constantFrom("u", "u", "u", "u", "d", "move");
  const shape = fc.record({
    id,
    to: id,
    op,
    a: value,
    b: value,
    at: fc.nat(23),
    txn: fc.nat(1),
    load: fc.nat(loads - 1),
    also: fc.nat(loads - 1),
  });
  const cuts = [Math.floor(count * 0.4), Math.floor(count * 0.85)];
  return fc.sample(fc.noBias(shape), { seed, numRuns: count }).flatMap(({ to, at, also, ...each }, place) => {
    const part = Math.floor((place * loads) / count);
    const event = inOrder
      ? { ...each, place, load: part, hour: part * 48 + (at % 8) * 4 }
      : { ...each, place, hour: at * 6 };
    if (cuts.includes(place)) return [{ ...event, id: null, op: "t" }];
    if (event.op !== "move" || to === event.id) return [{ ...event, op: event.op === "d" ? "d" : "u" }];
    return [
      { ...event, op: "d" },
      { ...event, op: "u", id: to, load: inOrder ? part : also },
    ];
  });
}

/** A key's line: its events and the truncates, each with its time, among the snapshots' rows. */
function lineOf(id, events, snapshots, isLog) {
  const own = events
    .filter((each) => each.id === id || each.op === "t")
    .sort((a, b) => (isLog ? 0 : a.hour - b.hour) || a.place - b.place);
  const line = [];
  for (const each of own) {
    const [last, time] = [line.at(-1), START + each.hour * HOUR];
    const shares = last?.hour === each.hour && last?.txn === each.txn;
    line.push({ ...each, time: isLog && last ? Math.max(time, last.time + (shares ? 0 : 1)) : time });
  }
  const held = snapshots.map((each) => ({
    op: "d",
    ...each.rows.find((row) => row.id === id),
    time: START + each.hour * HOUR,
  }));
  return [...held, ...line].sort((a, b) => a.time - b.time);
}

/** Rows of `[id, a, b, start]`, and one with no values where a key is gone. */
function expectedChanges({ events, keys, snapshots = [], isLog, type, tracked = COLUMNS }) {
  const lines = Array.from({ length: keys }, (_, id) => lineOf(id, events, snapshots, isLog));
  const isGone = (event) => !event || event.op === "d" || event.op === "t";
  function valueAt(id, index, name) {
    const event = lines[id][index];
    if (isGone(event)) return null;
    if (event[name] !== KEEP) return event[name];
    const old = isLog && events.find((each) => each.op === "d" && each.place === event.place);
    if (!old) return valueAt(id, index - 1, name);
    return valueAt(old.id, lines[old.id].findIndex((each) => each.place === old.place) - 1, name);
  }
  return lines.flatMap((line, id) => {
    const decisive = new Map(
      line.map((event, index) => [
        timeText(event.time).slice(0, type === "date" ? 10 : undefined),
        isGone(event) ? undefined : { a: valueAt(id, index, "a"), b: valueAt(id, index, "b") },
      ]),
    );
    const changes = [];
    for (const [start, row] of decisive) {
      const last = changes.at(-1);
      if (row && last?.row && tracked.every((name) => row[name] === last.row[name])) last.row = row;
      else if (row || last?.row) changes.push({ start, row });
    }
    return changes.map(({ start, row }) => (row ? [id, row.a, row.b, start] : [id, start]));
  });
}

/** The same of a table whose ends are exclusive. */
export async function storedChanges(lake) {
  const full = (time) => (time.length === 10 ? time : (time.includes(".") ? time : `${time}.`).padEnd(26, "0"));
  return (await lake.values()).flatMap(([id, a, b, start, end], index, all) => {
    const next = all[index + 1];
    const goesOn = end.startsWith("5999") || (next?.[0] === id && next[3] === end);
    return [[id, a, b, full(start)], ...(goesOn ? [] : [[id, full(end)]])];
  });
}

/** Loads two snapshots and then the events, the last ones twice, and returns the history beside the expected one. */
export async function playEvents(lake, { isLog, type, untracked, onEngine = [], ...random }) {
  const { keys, loads } = random;
  const events = randomEvents(random);
  const snapshots = [-5, 60].map((at, turn) => ({
    hour: at,
    rows: Array.from({ length: keys }, (_, id) => ({ id, op: "u", a: id % 4 > turn ? "x" : "s", b: "t" })).filter(
      ({ id }) => (id + turn) % 3 > 0,
    ),
  }));
  for (const [turn, { hour: at, rows }] of snapshots.entries()) {
    const select = `SELECT id, a, b FROM (${asFeed(rows.map((row) => ({ ...row, hour: 0 })))})`;
    const options = { kind: "snapshot", at: hour(at), allowMassClose: true };
    await (turn
      ? lake.embedded.join(select, options)
      : lake.embedded.init(select, { ...options, endBound: "exclusive", types: { eff_from_dt: type } }));
  }
  for (let load = 0; load < loads; load++) {
    const rows = events.filter((each) => each.load === load || (!random.inOrder && each.load === load - 1));
    await (onEngine.includes(load) ? lake : lake.embedded).join((isLog ? asFeed : asMarked)(rows), {
      ...(isLog ? BY_LOG : BY_CLOCK),
      untracked,
    });
  }
  const tracked = COLUMNS.filter((name) => !untracked?.includes(name));
  return {
    stored: await storedChanges(lake),
    expected: expectedChanges({ events, keys, snapshots, isLog, type, tracked }),
  };
}
