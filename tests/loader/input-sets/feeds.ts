// A database's log: an initial copy, transactions on a clock that runs backwards at times, key changes, truncates,
// and at times a second copy.
import { change, UNAVAILABLE } from "../../sources/debezium/records.ts";
import { timeOf, times } from "./dice.ts";
import { historyOfLog, KEEP } from "./model.ts";

const KEYS = 16;

/** The changes in the log's order. Only a feed that `isRich` has truncates, key changes and untouched values. */
function logOf(roll, isRich) {
  const fresh = () => ({ city: roll.pick(["A", "B", null]), note: roll.pick(["x", "y", "z"]) });
  const live = new Set(times(KEYS, (key) => key).filter(() => roll.chance(60)));
  // The copy is read while the first changes are made.
  const changes = [...live].map((key) => ({
    key,
    time: timeOf(2),
    order: 0,
    transaction: 0,
    copy: true,
    values: fresh(),
  }));
  let [tick, order] = [0, 0];
  for (let transaction = 1; transaction <= 60; transaction++) {
    tick = Math.max(0, tick + roll.pick([0, 0, 1, 1, 1, 2, 3, -1, -4]));
    if (isRich && transaction === 45 && roll.chance(50)) {
      tick = (Math.max(...changes.map(({ time }) => time)) - timeOf(0)) / (timeOf(1) - timeOf(0)) + 1;
      const at = { time: timeOf(tick), order: ++order, transaction: -1, copy: true };
      changes.push(...[...live].map((key) => ({ ...at, key, values: fresh() })));
    }
    for (let count = roll.pick([1, 1, 2, 5]); count > 0; count--) {
      const at = { time: timeOf(tick), order: ++order, transaction };
      const [key, other] = [roll.below(KEYS), roll.below(KEYS)];
      const values = { ...fresh(), ...(isRich && roll.chance(60) && { note: KEEP }) };
      if (isRich && roll.chance(1)) {
        changes.push(at);
        live.clear();
      } else if (!live.has(key)) {
        changes.push({ ...at, key, values: fresh() });
        live.add(key);
      } else if (isRich && !live.has(other) && roll.chance(70)) {
        changes.push({ ...at, key }, { ...at, key: other, values });
        live.delete(key);
        live.add(other);
      } else if (roll.chance(25)) {
        changes.push({ ...at, key });
        live.delete(key);
      } else changes.push({ ...at, key, values });
    }
  }
  return changes;
}

function asDebezium({ key, time, order, transaction, copy, values }) {
  const op = copy ? "r" : key === undefined ? "t" : values ? "u" : "d";
  const row = { id: key, ...values, ...(values?.note === KEEP && { note: UNAVAILABLE }) };
  return change(op, 100 + order, op === "t" ? null : row, { ts_ms: time / 1000, txId: transaction });
}

export function changeFeed(roll, shape) {
  const { untracked } = shape;
  const loads = roll.batches(logOf(roll, true), 4).map((inputs) => ({
    inputs,
    records: roll.shuffled(inputs).map(asDebezium),
    options: { feed: "debezium", untracked, types: { id: "long", city: "string", note: "string" } },
  }));
  return { loads, historyOf: (inputs) => historyOfLog(shape, inputs, untracked) };
}
