import type { IcebergType } from "../../iceberg/types.ts";
import type { Hashing } from "../scanner.ts";
import { quoteName } from "../sql.ts";

export const HASHING: Hashing = {
  row: (columns) => `xxhash64(${columns.flatMap(({ name, type }) => ingredients(quoteName(name), type)).join(", ")})`,
  bucket: (key, bits) => `CAST(shiftrightunsigned(xxhash64(${key}), ${64 - bits}) AS INTEGER)`,
  // In halves, which cannot overflow.
  sum: (hash) =>
    `CAST(CAST(sum(shiftright(${hash}, 32)) AS DECIMAL(20,0)) * ${2 ** 32} + sum(${hash} & ${2 ** 32 - 1}) AS VARCHAR)`,
  ofTopRank: (hash, rank) => `max(named_struct('rank', ${rank}, 'hash', ${hash})).hash`,
};

/** Spark's hash passes over a NULL and runs lists together, so each value says whether it is there. */
function ingredients(value: string, type: IcebergType, depth = 0): string[] {
  const item = `item${depth}`;
  const ofList = (list: string, element: IcebergType): string[] => [
    `size(${list})`,
    `transform(${list}, ${item} -> xxhash64(${ingredients(item, element, depth + 1).join(", ")}))`,
  ];
  const isNull = `${value} IS NULL`;
  if (typeof type === "string") return [isNull, value];
  if (type.type === "list") return [isNull, ...ofList(value, type.element)];
  if (type.type === "map") {
    return [isNull, ...ofList(`map_keys(${value})`, type.key), ...ofList(`map_values(${value})`, type.value)];
  }
  return [
    isNull,
    ...type.fields.flatMap((field) => ingredients(`${value}.${quoteName(field.name)}`, field.type, depth)),
  ];
}
