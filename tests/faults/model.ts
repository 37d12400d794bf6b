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

export function asSql(rows: readonly Version[]): string {
  const values = rows.map((row) => `(${row.id}, '${row.label}', DATE '${row.eff_from_dt}', DATE '${row.eff_to_dt}')`);
  return `SELECT * FROM (VALUES ${values.join(", ")}) AS source(id, label, eff_from_dt, eff_to_dt)`;
}
