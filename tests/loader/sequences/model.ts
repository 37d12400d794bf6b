// What docs/loading.md and docs/kinds.md say a table holds after a load. It imports nothing of the product.
//
// A version is `{ key, values, start, until }`, where `until` is the first moment that it does not hold: Infinity while
// it is open. A `moment` is a value of the validity columns, and a `time` is an instant. A row without values deletes.

const COLUMNS = ["city", "note", "tier"];
const equal = (a, b, ignored = []) =>
  a && b ? COLUMNS.every((name) => ignored.includes(name) || (a[name] ?? null) === (b[name] ?? null)) : a === b;
const sameVersion = (a, b) => a.key === b.key && a.start === b.start;
const put = (versions, version) => [...versions.filter((each) => !sameVersion(each, version)), version];
const valuesAt = (versions, moment) => versions.find(({ start, until }) => start <= moment && moment < until)?.values;
const changesAt = (versions, moment) => versions.some(({ start, until }) => start === moment || until === moment);
export const keysOf = (rows) => [...new Set(rows.map((row) => row.key))];
export const ofKey = (rows, key) => rows.filter((row) => row.key === key);

function withVersions({ versions }, { rows, allowReopen }, refuseIf) {
  for (const row of rows) {
    const rivals = rows.filter((each) => sameVersion(each, row));
    const winner = rivals.find((each) => each.until !== Infinity) ?? rivals[0];
    const agrees = equal(row.values, winner.values) && [winner.until, Infinity].includes(row.until);
    refuseIf(row.values ? !agrees : rivals.some((each) => each.values), "a version is repeated", row.key);
    const stored = versions.find((each) => sameVersion(each, row));
    refuseIf(
      row.values && winner.until === Infinity && stored?.until < Infinity && !allowReopen,
      "would reopen",
      row.key,
    );
    versions = row.values && winner.values ? put(versions, winner) : versions.filter((each) => each !== stored);
  }
  return { versions };
}

function withSnapshot({ versions, untracked, snapshots }, { rows, time, moment, wholeDay, keepMissing }, refuseIf) {
  const last = snapshots.findLast((each) => !each.beforeReset);
  refuseIf(wholeDay ? moment < last?.moment : time < last?.time, "before the last snapshot");
  refuseIf(rows.length === 0 && !keepMissing, "the snapshot is empty");
  const isLater = ({ start, until }) => start > moment || (until > moment && until < Infinity);
  refuseIf(versions.some(isLater), "later than the snapshot");
  for (const key of keysOf(keepMissing ? rows : [...rows, ...versions])) {
    const [{ values } = {}, ...repeats] = ofKey(rows, key);
    refuseIf(!repeats.every((row) => equal(row.values, values)), "different rows for one key", key);
    // A version that a load of this same moment opened stays only if the row agrees with it.
    const stays = (each) => each.start < moment || equal(each.values, values, untracked);
    versions = versions.filter((each) => each.key !== key || stays(each));
    const before = ofKey(versions, key).findLast(({ until }) => until >= moment);
    if (before && equal(before.values, values, untracked)) {
      versions = put(versions, { ...before, values, until: Infinity });
    } else {
      if (before) versions = put(versions, { ...before, until: moment });
      if (values) versions = put(versions, { key, values, start: moment, until: Infinity });
    }
  }
  const standing = snapshots.filter((each) => each.moment < moment || (each.moment === moment && keepMissing));
  return { versions, snapshots: [...standing, { moment, time: Math.max(time, last?.time ?? time), keepMissing }] };
}

/** The events seen, with these rows. Of one that was first seen without `tier`, a NULL there says nothing. */
function withSeen(table, { rows, hasTier }, refuseIf) {
  let { seen } = table;
  for (const row of rows) {
    const twin = seen.find((each) => each.key === row.key && each.time === row.time && each.order === row.order);
    if (twin && equal(twin.values, row.values, !hasTier || (twin.early && !row.values?.tier) ? ["tier"] : [])) continue;
    const completes = twin?.early && !twin.values?.tier && equal(twin.values, row.values, ["tier"]);
    refuseIf(twin && !completes, "the same time and order", row.key);
    seen = [...seen.filter((each) => each !== twin), { ...row, early: completes || !(hasTier || table.hasTier) }];
  }
  return seen;
}

/** One key's versions. What other kinds stored, its `base`, counts as events too, from the earliest real one on. */
function historyOf(key, { base, snapshots, untracked }, events, judge) {
  const since = Math.min(...events.map(({ moment }) => moment));
  const versions = ofKey(base, key).filter(({ until }) => until < since);
  const reached = ofKey(base, key).filter(({ until }) => until >= since);
  const isFirst = (snapshot) => snapshots.find(({ moment }) => moment === snapshot.moment) === snapshot;
  const counts = (each) => !each.keepMissing || (isFirst(each) && changesAt(reached, each.moment));
  const implied = [
    ...reached.flatMap(({ start, until }) => [start, until]).map((moment) => ({ moment, time: 0 })),
    ...snapshots.filter((each) => each.moment >= since && counts(each)),
  ].map(({ moment, time }) => ({ moment, time, order: 0, values: valuesAt(reached, moment) }));
  const line = [...implied, ...events]
    .filter(({ moment }) => moment < Infinity)
    .sort((a, b) => a.moment - b.moment || a.time - b.time || a.order - b.order);
  for (const event of line.filter(({ moment }, index) => line[index + 1]?.moment !== moment)) {
    judge(event, event === line.at(-1));
    const open = versions.find(({ until }) => until === Infinity);
    if (open && equal(open.values, event.values, untracked)) open.values = event.values;
    else {
      if (open) open.until = event.moment;
      if (event.values) versions.push({ key, values: event.values, start: event.moment, until: Infinity });
    }
  }
  return versions;
}

function withEvents(table, load, refuseIf) {
  const { base = table.versions, untracked, forgotten } = table;
  const seen = withSeen(table, load, refuseIf);
  function refuseReplay(event, isLast) {
    if (load.resetState || event.time > forgotten || !seen.includes(event) || table.seen.includes(event)) return;
    const stored = ofKey(table.versions, event.key);
    const shown = valuesAt(stored, event.moment);
    const undoesEdge = changesAt(stored, event.moment) && !equal(shown, event.values, untracked);
    refuseIf(undoesEdge || (isLast && shown && !equal(shown, event.values)), "would undo a stored version", event.key);
  }
  const versions = keysOf([...base, ...seen]).flatMap((key) => {
    const events = ofKey(seen, key);
    return events.length > 0 ? historyOf(key, { ...table, base }, events, refuseReplay) : ofKey(base, key);
  });
  return seen.length > 0 ? { versions, base, seen } : {};
}

const KINDS = { versions: withVersions, snapshot: withSnapshot, events: withEvents };
const NO_STATE = { snapshots: [], seen: [], base: undefined, erasedUntil: 0 };
export const EMPTY = { ...NO_STATE, versions: [], inputs: [], hasTier: false, untracked: [], forgotten: 0 };

/** The next `table`, unless the load is `skipped` or has `refusals`: the `words` of each, and any `key` to blame. */
export function afterLoad(table, load) {
  if (table.inputs.includes(load.input) && !load.force) return { skipped: true, refusals: [] };
  const refusals = [];
  const refuseIf = (condition, words, key) => condition && refusals.push({ words, key });
  const forgotten = Math.max(table.forgotten, table.erasedUntil, ...table.seen.map(({ time }) => time));
  const untracked = load.untracked ?? table.untracked;
  const snapshots = table.snapshots.map((each) => ({ ...each, beforeReset: true }));
  const start = { ...table, untracked, ...(load.resetState && { ...NO_STATE, snapshots, forgotten }) };
  refuseIf((start.seen.length > 0 || start.erasedUntil > 0) && load.kind !== "events", "is loaded from events");
  refuseIf(table.hasTier && !load.hasTier && !load.fillMissing, "lacks the table's");
  const next = { ...start, ...KINDS[load.kind](start, load, refuseIf) };
  const versions = next.versions.toSorted((a, b) => a.key - b.key || a.start - b.start);
  for (const [index, { key, until }] of versions.entries()) {
    refuseIf(key === versions[index + 1]?.key && until > versions[index + 1].start, "would overlap", key);
  }
  if (refusals.length > 0) return { refusals };
  const inputs = [...table.inputs, load.input];
  return { refusals, table: { ...next, versions, inputs, hasTier: table.hasTier || load.hasTier } };
}

/** The table as if no input had had the key. How far its events reached is part of the load state, which stays. */
export function afterErasure(table, key) {
  const others = (rows) => rows?.filter((row) => row.key !== key);
  const erasedUntil = Math.max(table.erasedUntil, ...ofKey(table.seen, key).map(({ time }) => time));
  return {
    ...table,
    erasedUntil,
    versions: others(table.versions),
    base: others(table.base),
    seen: others(table.seen),
  };
}
