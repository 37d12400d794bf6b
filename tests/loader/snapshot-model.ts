// Snapshots loaded one by one, as docs/snapshots.md describes them. Days are those of January 2024.
import fc from "fast-check";
import { day, OPEN } from "./support.ts";

/** Rows of `{ at, id, tenant, value, seen, changed, gone }`, in which each key is a case of its own. */
export function randomRows(days, { keys = 150, seed = 1, absent = [] } = {}) {
  const row = fc.record({
    tenant: fc.constantFrom("x", "x", "x", "y", null),
    value: fc.constantFrom("a", "a", "b", null),
    seen: fc.constantFrom(1, 2),
    lag: fc.constantFrom(null, -1, 0, 1, 1, 2, 3, 4, 7),
    is: fc.constantFrom("live", "live", "live", "live", "missing", "gone"),
  });
  return fc.sample(row, { numRuns: keys * days.length, seed }).flatMap(({ lag, is, ...rest }, index) => {
    const [id, at] = [index % keys, days[Math.floor(index / keys)]];
    if (is === "missing" || absent.some(([when, tenant]) => when === at && tenant === rest.tenant)) return [];
    return { at, id, ...rest, changed: lag === null ? null : Math.max(1, at - lag), gone: is === "gone" };
  });
}

export function selectOf(rows) {
  const text = (value) => (value === null ? "NULL" : `'${value}'`);
  const values = rows.map(
    ({ at, id, tenant, value, seen, changed, gone }) =>
      `(${[day(at), id, tenant, value, seen, changed && day(changed), gone].map(text)})`,
  );
  return `SELECT a::DATE AS dt, b::INT AS id, c::VARCHAR AS tenant, d::VARCHAR AS value, e::INT AS seen,
    f::DATE AS changed, g::BOOLEAN AS gone FROM (VALUES ${values}) AS t(a, b, c, d, e, f, g)`;
}

export const DATED = { kind: "snapshot", atColumn: "dt", deleteWhen: "gone", drop: ["gone", "changed"] };

/** The table's rows, as `lake.values()` gives them. */
export function modelOf(rows, { keepMissing, scope, changedAt, untracked } = {}) {
  const versions = [];
  for (const at of [...new Set(rows.map((row) => row.at))].sort((a, b) => a - b)) {
    const taken = rows.filter((row) => row.at === at);
    const held = taken.filter(({ gone, tenant }) => !gone || tenant !== null).map(({ tenant }) => tenant);
    for (const open of versions.filter(({ id, until }) => !until && !taken.some((row) => row.id === id))) {
      if (!keepMissing && (!scope || held.includes(open.tenant))) open.until = at;
    }
    for (const row of taken) {
      const last = versions.findLast(({ id }) => id === row.id);
      const open = last?.until ? undefined : last;
      const compared = ["tenant", "value", ...(untracked ? [] : ["seen"])];
      if (open && !row.gone && compared.every((name) => open[name] === row[name])) {
        open.seen = row.seen;
        continue;
      }
      const isUsable = changedAt && row.changed && row.changed <= at && row.changed > (last?.until ?? last?.start ?? 0);
      const start = isUsable ? row.changed : at;
      if (open) open.until = start;
      if (!row.gone) versions.push({ ...row, start });
    }
  }
  return versions
    .sort((a, b) => a.id - b.id || a.start - b.start)
    .map(({ id, tenant, value, seen, start, until }) => [
      id,
      tenant,
      value,
      seen,
      day(start),
      until ? day(until - 1) : OPEN,
    ]);
}
