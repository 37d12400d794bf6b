// What the manual says that a set of inputs adds up to. It imports nothing of the product, and knows nothing of loads.
// Versions, moments and times are as in ../sequences/model.ts.
import { keysOf, ofKey } from "../sequences/model.ts";
import { DAY, momentAt } from "../sequences/shape.ts";

/** In place of a value: as before. */
export const KEEP = "(same)";

const equal = (a, b, untracked) => Object.keys(a).every((name) => untracked.includes(name) || a[name] === b[name]);
const filled = (values, before) =>
  values &&
  Object.fromEntries(
    Object.entries(values).map(([name, value]) => [name, value === KEEP ? (before?.[name] ?? null) : value]),
  );

/** Gives a key these values, or none, from the moment that `when` picks for a change. */
function apply(versions, key, values, untracked, when) {
  const last = ofKey(versions, key).at(-1);
  const open = last?.until === Infinity ? last : undefined;
  if (open && values && equal(open.values, values, untracked)) open.values = values;
  else {
    const moment = when(open ? open.start : (last?.until ?? -Infinity));
    if (open) open.until = moment;
    if (values) versions.push({ key, values, start: moment, until: Infinity });
  }
}

/** `lineOf` gives a key's events in order, with whole values. The last of each moment counts. */
function historyOfLines(shape, keys, lineOf, untracked) {
  const versions = [];
  for (const key of keys.filter((each) => each !== undefined)) {
    const byMoment = new Map(lineOf(key).map(({ time, values }) => [momentAt(shape, time), values]));
    for (const [moment, values] of byMoment) apply(versions, key, values, untracked, () => moment);
  }
  return versions;
}

/** An event is `{ key, time, order, values }`. One without a key truncates, and one with `rows` is a snapshot. */
export function historyOfEvents(shape, events, untracked) {
  function lineOf(key) {
    let before = null;
    return events
      .filter((event) => [key, undefined].includes(event.key))
      .sort((a, b) => a.time - b.time || a.order - b.order)
      .map(({ time, rows, values }) => {
        before = rows ? ofKey(rows, key)[0]?.values : filled(values, before);
        return { time, values: before };
      });
  }
  return historyOfLines(shape, keysOf(events.flatMap((event) => event.rows ?? event)), lineOf, untracked);
}

function isLaterCopy({ key, order, time }, changes) {
  const firstCopy = Math.min(...changes.filter(({ copy }) => copy).map((each) => each.time));
  const before = changes.filter(
    (each) => [key, undefined].includes(each.key) && each.order < order && each.time <= time,
  );
  const wasCopied = before.some((each) => each.copy && each.time < time);
  const tells = (each) => wasCopied || each.key === undefined || each.time >= firstCopy || each.time < time - DAY;
  return before.some((each) => !each.copy && tells(each));
}

/** Changes also have a `transaction`, and may be of the initial `copy`. A delete and a write of one order change a key. */
export function historyOfLog(shape, changes, untracked) {
  const lines = new Map(keysOf(changes).map((key) => [key, []]));
  const lastValues = new Map();
  const rank = (change) =>
    change.copy && !isLaterCopy(change, changes) ? -1 / (1 + change.order) : 2 * change.order + (change.values ? 1 : 0);
  for (const change of changes.toSorted((a, b) => rank(a) - rank(b))) {
    for (const key of change.key === undefined ? lines.keys() : [change.key]) {
      const last = lines.get(key).at(-1);
      const isTogether = last?.change.time === change.time && last.change.transaction === change.transaction;
      const time = isTogether ? last.time : Math.max(change.time, (last?.time ?? 0) + 1);
      if (!change.values) lastValues.set(change.order, last?.values);
      const before = lastValues.has(change.order) ? lastValues.get(change.order) : last?.values;
      lines.get(key).push({ change, time, values: filled(change.values, before) });
    }
  }
  return historyOfLines(shape, [...lines.keys()], (key) => lines.get(key), untracked);
}

/** A snapshot is `{ time, rows, keepMissing, scope, changedAt }`, and a row `{ key, values, changed }`. */
export function historyOfSnapshots(shape, snapshots, untracked) {
  const inOrder = snapshots.toSorted((a, b) => a.time - b.time);
  const versions = [];
  for (const [index, { time, rows, keepMissing, scope, changedAt }] of inOrder.entries()) {
    const at = momentAt(shape, time);
    const next = inOrder[index + 1];
    if (next && !scope && momentAt(shape, next.time) === at) continue;
    const covers = ({ values }) => !scope || rows.some((row) => row.values?.[scope] === values[scope]);
    const open = versions.filter((version) => version.until === Infinity && covers(version));
    for (const key of keysOf(keepMissing ? rows : [...rows, ...open])) {
      const [{ values, changed } = {}] = ofKey(rows, key);
      const own = changedAt && changed ? momentAt(shape, changed) : at;
      apply(versions, key, values, untracked, (last) => (own > last && own <= at ? own : at));
    }
  }
  return versions;
}
