// Random numbers, and how they become loads that mostly make sense for the table as it stands.
import fc from "fast-check";
import { afterLoad, keysOf, ofKey } from "./model.ts";
import { clockAt, DAY, HOUR, isoText, momentAt, momentText, shapes } from "./shape.ts";

const weighted = (weights) =>
  fc.constantFrom(...Object.entries(weights).flatMap(([name, weight]) => Array(weight).fill(name)));
const chance = (percent) => fc.nat(99).map((number) => number < percent);

const move = fc.record({
  key: fc.nat(19),
  pick: fc.nat(999),
  change: weighted({ values: 8, note: 3, none: 4, remove: 3, again: 4, wild: 2 }),
  late: weighted({ 0: 4, 1: 3, 2: 2, 3: 1, 5: 1, 9: 1 }).map(Number),
  order: fc.constantFrom(9, 10),
  values: fc.record({
    city: fc.constantFrom("a", "b", "", null),
    note: fc.constantFrom("x", "y", "z", null),
    tier: fc.constantFrom("gold", "gold", null),
  }),
});

export const steps = fc.record({
  action: weighted({ load: 26, retry: 6, rollback: 4, maintain: 3, alter: 5, erase: 4, replace: 1 }),
  pick: fc.nat(999),
  shape: shapes,
  kind: weighted({ same: 7, versions: 1, snapshot: 2, events: 2 }),
  /** How far the source's clock moves on. */
  ticks: weighted({ 0: 2, 1: 3, 2: 2, 4: 3, 7: 1 }).map(Number),
  moves: fc.array(move, { minLength: 1, maxLength: 40, size: "max" }),
  mistake: weighted({ none: 14, rows: 3, time: 1, options: 2 }),
  isIdle: chance(10),
  resetState: chance(10),
  gainsTier: chance(15),
  lacksTier: chance(12),
  keepMissing: chance(25),
  allowReopen: chance(30),
  force: chance(25),
  wholeDay: chance(30),
  withOffset: chance(50),
  untracked: weighted({ omitted: 5, named: 4, changed: 1 }),
  mode: fc.constantFrom(undefined, "copy-on-write", "merge-on-read"),
});

/** Four ticks a day, over the end of a month and of New York's summer time, and never in the hour that it repeats. */
const timeOf = (tick) => Date.UTC(2024, 9, 28) * 1000 + 2 * HOUR + tick * 6 * HOUR;

function changed(values, move) {
  if (move.change === "remove") return undefined;
  if (values && move.change === "note") return { ...values, note: move.values.note };
  return values && ["none", "again"].includes(move.change) ? values : move.values;
}

function versionRows({ table, tick }, { moves }) {
  const moment = (late) => momentAt(table.shape, timeOf(tick - late));
  return moves.flatMap((move) => {
    const own = ofKey(table.versions, move.key);
    const [some, last] = [own[move.pick % own.length], own.at(-1)];
    const backdated = { key: move.key, values: move.values, start: moment(move.late), until: Infinity };
    if (!last) return [backdated];
    if (move.change === "wild") return [move.pick % 2 ? { ...some, until: Infinity } : backdated];
    if (move.change !== "values") return [{ ...some, values: changed(some.values, move) }];
    const fresh = { ...backdated, start: moment(0) };
    if (last.start >= fresh.start) return [{ ...last, values: move.values }];
    return last.until > fresh.start ? [{ ...last, until: fresh.start }, fresh] : [fresh];
  });
}

function snapshotRows({ table }, { moves, keepMissing }) {
  const open = keepMissing ? [] : table.versions.filter(({ until }) => until === Infinity);
  const rows = new Map(open.map(({ key, values }) => [key, { key, values }]));
  for (const move of moves) {
    const values = changed(ofKey(table.versions, move.key).at(-1)?.values, move);
    if (!values && move.pick % 2) rows.delete(move.key);
    else rows.set(move.key, { key: move.key, values });
  }
  const repeats = moves.filter(({ change }) => change === "wild");
  return [...rows.values(), ...repeats.map(({ key, values, pick }) => (pick % 2 && rows.get(key)) || { key, values })];
}

function eventRows({ table, tick, loads }, { moves }) {
  const sent = loads.filter(({ kind }) => kind === "events").flatMap(({ rows }) => rows);
  return moves.map((move) => {
    const again = move.change === "again" ? sent.at(-1 - (move.pick % sent.length)) : undefined;
    const { key, order, time = timeOf(tick - move.late) } = again ?? move;
    const values = again ? again.values : changed(ofKey(table.versions, key).at(-1)?.values, move);
    return { key, order, time, moment: momentAt(table.shape, time), values: values && { ...move.values, ...values } };
  });
}

const ROWS = { versions: versionRows, snapshot: snapshotRows, events: eventRows };

function snapshotTime({ table: { shape }, tick }, step) {
  const time = timeOf(tick - (step.mistake === "time" ? step.moves[0].late : 0));
  const moment = momentAt(shape, time);
  if (!step.wholeDay || shape.type !== "date") {
    return { time, moment, at: step.withOffset ? `${isoText(time)}Z` : isoText(clockAt(shape, time)) };
  }
  const candidates = Array.from({ length: 97 }, (_, index) => moment * DAY + ((index - 48) * HOUR) / 2);
  const midnight = candidates.find((each) => clockAt(shape, each) === moment * DAY);
  return { time: midnight, moment, wholeDay: true, at: momentText(shape, moment) };
}

/** What a change of them does to the events seen before is not specified, so it comes only while there are none. */
function untrackedFor({ untracked, seen }, step) {
  if (step.untracked === "omitted") return undefined;
  const changes = step.untracked === "changed" && seen.length === 0;
  return changes ? ["note"].filter((name) => !untracked.includes(name)) : untracked;
}

/** One key is enough for a refusal, which teaches nothing about the others. So at most one such key stays. */
function withFewMistakes(table, load, { mistake, pick }) {
  const blamed = afterLoad(table, load).refusals.filter(({ key }) => key !== undefined);
  // Chosen by reason, or the common ones would hide the rare.
  const oneEach = [...new Map(blamed.map(({ words, key }) => [words, key])).values()];
  const kept = mistake === "rows" ? oneEach[pick % oneEach.length] : undefined;
  const dropped = keysOf(blamed).filter((key) => key !== kept);
  return { ...load, rows: load.rows.filter(({ key }) => !dropped.includes(key)) };
}

/** The load, as the model takes it. */
export function loadFor(world, step) {
  const { table } = world;
  const kind = step.kind === "same" ? (table.kind ?? Object.keys(ROWS)[step.pick % 3]) : step.kind;
  const hasTier = table.hasTier ? !step.lacksTier : step.gainsTier;
  const repeats = step.moves.filter(({ key }) => ofKey(table.versions, key).length > 0);
  const moves = step.isIdle ? repeats.map((move) => ({ ...move, change: "none" })) : step.moves;
  const rows = ROWS[kind](world, { ...step, moves }).map((row) => {
    const { tier = null, ...rest } = row.values ?? {};
    return { ...row, values: row.values && (hasTier ? { ...rest, tier } : rest) };
  });
  const isCareful = step.mistake !== "options";
  const load = {
    kind,
    rows,
    hasTier,
    shape: table.shape,
    mode: step.mode,
    withOffset: step.withOffset,
    fillMissing: table.hasTier && !hasTier && isCareful,
    resetState: step.resetState || (table.seen.length > 0 && kind !== "events" && isCareful),
    ...(kind === "versions" ? { allowReopen: step.allowReopen } : { untracked: untrackedFor(table, step) }),
    ...(kind === "snapshot" && { keepMissing: step.keepMissing, ...snapshotTime(world, step) }),
  };
  return withFewMistakes(table, load, step);
}
