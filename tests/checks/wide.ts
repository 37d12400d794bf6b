import { sqlType } from "../../src/engine/types.ts";
import { fieldsOf, OPEN } from "./plant.ts";

const strings = (id: number) =>
  ({ type: "list", "element-id": id, element: "string", "element-required": false }) as const;

/** A column of every type. */
export const WIDE = fieldsOf({
  id: "long",
  eff_from_dt: "date",
  eff_to_dt: "date",
  text: "string",
  other: "string",
  count: "int",
  ratio: "double",
  small: "float",
  money: "decimal(9, 2)",
  huge: "decimal(38, 2)",
  flag: "boolean",
  clock: "time",
  local: "timestamp",
  instant: "timestamptz",
  uid: "uuid",
  bytes: "binary",
  tags: strings(101),
  scores: { type: "map", "key-id": 102, key: "string", "value-id": 103, value: "double", "value-required": false },
  address: {
    type: "struct",
    fields: [
      { id: 104, name: "zip", type: "int", required: false },
      { id: 105, name: "lines", type: strings(106), required: false },
    ],
  },
});

const USUAL: Record<string, string> = {
  eff_from_dt: "'2024-01-01'",
  eff_to_dt: `'${OPEN}'`,
  text: "'a text of more than sixteen letters 😀'",
  other: "'é'",
  count: "-7",
  ratio: "1.5",
  small: "0.1",
  money: "-12.34",
  huge: "'-123456789012345678901234567890.12'",
  flag: "true",
  clock: "'12:34:56.789'",
  local: "'1969-12-31 23:59:59.999999'",
  instant: "'2024-01-01 00:00:00+03'",
  uid: "'f0000000-0000-4000-8000-000000000001'",
  bytes: String.raw`'\xFF\x00'`,
  tags: "['x', NULL]",
  scores: "MAP {'a': 1.5}",
  address: "{zip: 1, lines: ['x']}",
};

export const ALL_NULL = Object.fromEntries(WIDE.slice(3).map(({ name }) => [name, "NULL"]));

/** A row for each item, with ids from 0. An item holds SQL for the values that are not the usual ones. */
export function wideRows(rows: readonly Record<string, string>[]) {
  const selects = rows.map((row, id) => {
    const values = { ...USUAL, id, ...row } as Record<string, unknown>;
    return `SELECT ${WIDE.map(({ name, type }) => `CAST(${values[name]} AS ${sqlType(type)}) AS "${name}"`)}`;
  });
  return selects.join(" UNION ALL ");
}
