// A database's log: an initial copy, transactions on a clock that runs backwards at times, key changes, truncates,
// and at times a second copy.
import { isoText } from "../sequences/shape.ts";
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
  const row = { id: key, ...values, ...(values?.note === KEEP && { note: "__debezium_unavailable_value" }) };
  const source = { db: "shop", schema: "public", table: "t", ts_ms: time / 1000, txId: transaction, lsn: 100 + order };
  return { before: op === "d" ? row : null, after: values ? row : null, source, op, ts_ms: 0 };
}

export function debeziumFeed(roll, shape) {
  const { untracked } = shape;
  const loads = roll.batches(logOf(roll, true), 4).map((inputs) => ({
    inputs,
    records: roll.shuffled(inputs).map(asDebezium),
    options: { feed: "debezium", untracked, types: { id: "long", city: "string", note: "string" } },
  }));
  return { loads, historyOf: (inputs) => historyOfLog(shape, inputs, untracked) };
}

const COLUMNS = { id: "BIGINT", city: "VARCHAR", note: "VARCHAR" };

function groupsOf(changes, nameOf) {
  return [...new Set(changes.map(nameOf))].map((name) => ({
    name,
    inputs: changes.filter((change) => nameOf(change) === name),
  }));
}

/** Whole files, whose names give their order. They name no transactions. */
function dmsLoads(roll) {
  const changes = logOf(roll, false).map((change) => ({ ...change, transaction: undefined }));
  const nameOf = ({ copy, order }) => (copy ? "LOAD00000001" : `20241028-00000000${Math.floor(order / 20)}`);
  const record = ({ key, time, copy, values }) => ({
    ...{ Op: copy ? "I" : values ? "U" : "D", ts: `${isoText(time)}Z` },
    ...{ id: key, ...values },
  });
  return roll.batches(groupsOf(changes, nameOf), 3).map((files) => ({
    inputs: files.flatMap(({ inputs }) => inputs),
    files: files.map(({ name, inputs }) => ({ name, records: inputs.map(record) })),
    parquet: { Op: "VARCHAR", ts: "TIMESTAMPTZ", ...COLUMNS },
    options: { feed: "dms", time: "ts" },
  }));
}

/** Whole commits, each with a key's last change and a pre-image. */
function deltaLoads(roll) {
  const changes = logOf(roll, false).map((change) => ({ ...change, copy: false }));
  const commits = groupsOf(changes, ({ transaction }) => transaction).map(({ inputs }) => [
    ...new Map(inputs.map((change) => [change.key, change])).values(),
  ]);
  const records = ({ key, time, transaction, values }) => {
    const commit = { id: key, _commit_version: transaction, _commit_timestamp: `${isoText(time)}Z` };
    const before = { ...commit, city: "old", _change_type: values ? "update_preimage" : "delete" };
    return values ? [before, { ...commit, ...values, _change_type: "update_postimage" }] : [before];
  };
  return roll.batches(commits, 3).map((batch) => ({
    inputs: batch.flat(),
    records: roll.shuffled(batch.flat().flatMap(records)),
    parquet: { ...COLUMNS, _change_type: "VARCHAR", _commit_version: "BIGINT", _commit_timestamp: "TIMESTAMPTZ" },
    options: { feed: "delta" },
  }));
}

export function flatFeed(roll, shape) {
  const { untracked } = shape;
  const loads = roll.pick([dmsLoads, deltaLoads])(roll);
  return {
    loads: loads.map((load) => ({ ...load, options: { ...load.options, untracked } })),
    checkOptions: { time: loads[0].options.time },
    historyOf: (inputs) => historyOfLog(shape, inputs, untracked),
  };
}
