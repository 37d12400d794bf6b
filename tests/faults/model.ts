// The rows that the fault tests load, and what a table must hold after them, in plain JavaScript.

export interface Version {
  readonly id: number;
  readonly label: string;
  readonly eff_from_dt: string;
  readonly eff_to_dt: string;
}

export const OPEN = "5999-12-31";
const KEYS = 120;
const GROUPS = 10;

export const INITIAL: readonly Version[] = Array.from({ length: KEYS }, (_, id) => ({
  id,
  label: `first ${id}`,
  eff_from_dt: `2024-0${1 + (id % 3)}-10`,
  eff_to_dt: OPEN,
}));

/**
 * Closes one group of keys on `day`, opens their successors and adds a key. Two increments for one group conflict.
 * Every increment also relabels the last key, which shows the one that was applied last.
 */
export function increment(group: number, day = 10): Version[] {
  const label = `group ${group} day ${day}`;
  const successor = (id: number) => ({ id, label, eff_from_dt: `2024-06-${day + 1}`, eff_to_dt: OPEN });
  return [
    ...INITIAL.filter(({ id }) => id % GROUPS === group).flatMap((row) => [
      { ...row, eff_to_dt: `2024-06-${day}` },
      successor(row.id),
    ]),
    successor(KEYS + group),
    ...INITIAL.slice(-1).map((row) => ({ ...row, label })),
  ];
}

/** Sorted as `show` sorts. */
export function after(...loads: readonly (readonly Version[])[]): Version[] {
  const versions = new Map(loads.flat().map((row) => [`${row.id} ${row.eff_from_dt}`, row]));
  return [...versions.values()].sort((a, b) => a.id - b.id || a.eff_from_dt.localeCompare(b.eff_from_dt));
}

/** The history after a snapshot of `day` + 1 in which one group of keys has a new label, and key 0 is gone. */
export function afterSnapshot(group: number, day = 10): Version[] {
  const gone = INITIAL.slice(0, 1).map((row) => ({ ...row, eff_to_dt: `2024-06-${day}` }));
  return after(INITIAL, increment(group, day).slice(0, -1), gone);
}

/** How many of the initial rows that start in a month have each current label of a history. */
export function labelCounts(history: readonly Version[], monthEnd: string) {
  const counts = new Map<string, number>();
  for (const { id } of INITIAL.filter(({ eff_from_dt }) => eff_from_dt.startsWith(monthEnd.slice(0, 7)))) {
    const label = String(history.find((row) => row.id === id && row.eff_to_dt === OPEN)?.label);
    counts.set(label, (counts.get(label) ?? 0) + 1);
  }
  return [...counts.keys()].sort().map((label) => ({ label, facts: counts.get(label), report_dt: monthEnd }));
}

export function asSql(rows: readonly Version[]): string {
  const values = rows.map((row) => `(${row.id}, '${row.label}', DATE '${row.eff_from_dt}', DATE '${row.eff_to_dt}')`);
  return `SELECT * FROM (VALUES ${values.join(", ")}) AS source(id, label, eff_from_dt, eff_to_dt)`;
}
