// The embedded engine types a mart's SQL, on no rows, also for a cluster. So both engines make the same table.

import type { DuckDb } from "../engine/session.ts";
import { asInvalidSetting } from "../engine/session.ts";
import { decimalOf } from "../engine/types.ts";
import { Scd2Error } from "../errors.ts";
import type { IcebergType } from "../iceberg/types.ts";
import { knownType } from "../sources/infer.ts";

/** Undefined for a struct, a map, an interval and the like. */
function icebergType(type: string): IcebergType | undefined {
  // A sum of integers. Spark's is a BIGINT, and so is what readers expect.
  if (type === "HUGEINT") return "long";
  if (!type.endsWith("[]")) return knownType({ kind: "leaf", name: "", type });
  const element = icebergType(type.slice(0, -2));
  return element && { type: "list", "element-id": 0, element, "element-required": false };
}

/** The types of a SELECT's columns, which are called `names` in messages. */
export async function typesOf(
  duckdb: DuckDb,
  select: string,
  names: readonly string[],
  setting: string,
): Promise<IcebergType[]> {
  const session = await duckdb.session();
  const columns = await session.all<{ column_type: string }>(`DESCRIBE ${select}`).catch(asInvalidSetting(setting));
  if (columns.length !== names.length)
    throw new Scd2Error("usage", `Invalid ${setting}: each item must be one column.`);
  return columns.map(({ column_type: type }, index) => {
    const known = icebergType(type);
    if (known) return known;
    throw new Scd2Error("usage", `Invalid ${setting}: ${names[index]} is ${type}. Cast it to a plain type, or a list.`);
  });
}

/** Of an integer or decimal type. */
export function digitsOf(type: IcebergType): { precision: number; scale: number } | undefined {
  if (type === "int" || type === "long") return { precision: type === "int" ? 10 : 19, scale: 0 };
  return typeof type === "string" ? decimalOf(type) : undefined;
}

export function isFloat(type: IcebergType): boolean {
  return type === "float" || type === "double";
}
