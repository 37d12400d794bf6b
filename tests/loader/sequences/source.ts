// A load of the model, as the library takes it.
import { clockAt, endText, isoText, momentText } from "./shape.ts";

/** The load's source, as SQL. */
export function selectOf({ kind, rows, hasTier, shape, withOffset }) {
  const value = (name) => ["VARCHAR", (row) => row.values?.[name]];
  const columns = {
    id: ["INT", (row) => row.key],
    city: value("city"),
    note: value("note"),
    ...(hasTier && { tier: value("tier") }),
    gone: ["BOOLEAN", (row) => !row.values],
    ...(kind === "versions" && {
      eff_from_dt: [shape.type, (row) => momentText(shape, row.start)],
      eff_to_dt: [shape.type, (row) => endText(shape, row.until)],
    }),
    ...(kind === "events" && {
      happened: withOffset
        ? ["TIMESTAMPTZ", (row) => `${isoText(row.time)}Z`]
        : ["TIMESTAMP", (row) => isoText(clockAt(shape, row.time))],
      lsn: [shape.orderType, (row) => row.order],
    }),
  };
  const sql = (cell) => (cell === null || cell === undefined ? "NULL" : `'${cell}'`);
  const select = (cellOf) =>
    `SELECT ${Object.entries(columns).map(([name, [type, of]]) => `${sql(cellOf(of))}::${type} AS ${name}`)}`;
  return rows.map((row) => select((of) => of(row))).join(" UNION ALL ") || `${select(() => null)} WHERE false`;
}

export function optionsOf({
  kind,
  types,
  at,
  untracked,
  keepMissing,
  allowReopen,
  fillMissing,
  resetState,
  force,
  mode,
}) {
  const timing = kind === "events" ? { time: "happened", orderBy: "lsn" } : { at };
  const reading = { deleteWhen: "gone", drop: ["gone"], types, fillMissing };
  return { kind, ...timing, ...reading, untracked, keepMissing, allowReopen, resetState, force, mode };
}
