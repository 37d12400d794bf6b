// Dated extracts of a table that changes, one or several to a load.
import { isoText } from "../sequences/shape.ts";
import { timeOf, times } from "./dice.ts";
import { historyOfSnapshots } from "./model.ts";

const KEYS = 30;
const PARQUET = { id: "BIGINT", city: "VARCHAR", note: "VARCHAR", gone: "BOOLEAN" };
const instantText = (time) => (time ? `${isoText(time)}Z` : null);

/** Each key changes now and then, and often back. `step` gives the ticks from one snapshot to the next. */
function extracts(roll, step) {
  let [tick, rows] = [4, []];
  return times(8, () => {
    tick += step();
    rows = times(KEYS, (key) => {
      const changed = roll.chance(10) ? undefined : timeOf(tick + 2 - roll.below(20));
      if (rows[key] && roll.chance(55)) return rows[key];
      const values = { city: roll.pick(["A", "B", "C", null]), note: roll.pick(["x", "y"]) };
      return { key, changed, values: roll.chance(12) ? undefined : values, isMissing: roll.chance(15) };
    });
    return { time: timeOf(tick), rows: rows.filter(({ isMissing }) => !isMissing) };
  });
}

/** One snapshot goes by `--at` or `--at-column`, and several by the latter. */
function loadOf(roll, inputs, options) {
  const isDated = inputs.length > 1 || roll.chance(30);
  const records = inputs.flatMap(({ time, rows }) =>
    rows.map(({ key, values, changed }) => ({
      ...{ id: key, city: null, note: null, ...values, gone: !values, changed: instantText(changed) },
      ...(isDated && { taken: instantText(time) }),
    })),
  );
  const parquet = { ...PARQUET, changed: "TIMESTAMPTZ", ...(isDated && { taken: "TIMESTAMPTZ" }) };
  const timing = isDated ? { atColumn: "taken" } : { at: instantText(inputs[0].time) };
  return {
    inputs,
    records: roll.shuffled(records),
    parquet: roll.chance(50) ? parquet : undefined,
    options: { kind: "snapshot", ...READING, ...timing, ...options },
  };
}

const READING = { deleteWhen: "gone", drop: ["gone", "changed"] };

/** Whole snapshots in any order, some of them of one day. */
export function backfilledSnapshots(roll, shape) {
  const snapshots = extracts(roll, () => roll.pick([1, 4, 4, 9]));
  const loads = roll.batches(roll.shuffled(snapshots), 5).map((inputs) => loadOf(roll, inputs, { backfill: true }));
  return { loads, checkOptions: READING, historyOf: (inputs) => historyOfSnapshots(shape, inputs, []) };
}

/** With options that need their snapshots in order. They may still come in any batches. */
export function partialSnapshots(roll, shape) {
  const changedAt = roll.chance(60) ? "changed" : undefined;
  const isScoped = roll.chance(50);
  const { untracked } = shape;
  const waiting = extracts(roll, () => roll.pick([5, 5, 9]));
  const loads = [];
  while (waiting.length > 0) {
    const keepMissing = roll.chance(20);
    const scope = isScoped && !keepMissing && roll.chance(80) ? "city" : undefined;
    const inputs = waiting.splice(0, roll.pick([1, 2, 4])).map(({ time, rows }) => {
      const left = scope && roll.pick(["A", "B", null]);
      // A row that deletes has no city here, and so holds no scope.
      const held = rows.filter(({ values }) => !scope || values?.city !== left);
      return { time, keepMissing, scope, changedAt, rows: held };
    });
    loads.push(loadOf(roll, inputs, { keepMissing, scope: scope && [scope], changedAt, untracked }));
  }
  return { loads, checkOptions: READING, historyOf: (inputs) => historyOfSnapshots(shape, inputs, untracked) };
}
