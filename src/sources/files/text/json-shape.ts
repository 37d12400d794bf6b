import { MAX_PRECISION } from "../../../engine/types.ts";
import { nestedTypes } from "../../../iceberg/schema.ts";
import type { IcebergType } from "../../../iceberg/types.ts";
import { MAX_COLUMNS } from "./limits.ts";

/** What has stood at one place in the records. */
export interface JsonShape {
  strings?: boolean;
  booleans?: boolean;
  /** The most digits before and after the point. Infinite after an exponent or a NaN. */
  numbers?: { whole: number; scale: number };
  items?: JsonShape;
  members?: Map<string, JsonShape>;
}

/** An object with more names is a dictionary, whose names are data. */
export const MAX_MEMBERS = 200;
/** The engine's time to plan a conversion doubles with each. */
const MAX_NESTED_LISTS = 8;
const LONG_DIGITS = 18;
/** More digits after the point than this are a float's, written out. */
export const MAX_INFERRED_SCALE = 12;

export function isNested(shape: JsonShape | undefined): boolean {
  return shape?.items !== undefined || shape?.members !== undefined;
}

function scalarType({ strings, booleans, numbers }: JsonShape): IcebergType {
  if (strings || (booleans && numbers)) return "string";
  if (!numbers) return booleans ? "boolean" : "string";
  if (numbers.scale > MAX_INFERRED_SCALE) return "double";
  if (numbers.scale === 0 && numbers.whole <= LONG_DIGITS) return "long";
  return numbers.whole + numbers.scale > MAX_PRECISION ? "string" : `decimal(${MAX_PRECISION}, ${numbers.scale})`;
}

/** Undefined if the values have no one shape that Iceberg can hold. Its fields have no ids. */
export function typeOfShape(shape: JsonShape, listsAround = 0): IcebergType | undefined {
  const { strings, booleans, numbers, items, members } = shape;
  if (!items && !members) return scalarType(shape);
  if (strings || booleans || numbers || (items && members)) return undefined;
  if (items) {
    const element = listsAround < MAX_NESTED_LISTS ? typeOfShape(items, listsAround + 1) : undefined;
    return element && { type: "list", "element-id": 0, element, "element-required": false };
  }
  const names = [...(members?.keys() ?? [])];
  const usable = new Set(names.filter((name) => /^[^\0]+$/.test(name)).map((name) => name.toLowerCase()));
  if (names.length === 0 || names.length > MAX_MEMBERS || usable.size < names.length) return undefined;
  const fields = [...(members ?? [])].flatMap(([name, inner]) => {
    const type = typeOfShape(inner, listsAround);
    return type ? [{ id: 0, name, required: false, type }] : [];
  });
  const struct = { type: "struct", fields } as const;
  return fields.length === names.length && nestedTypes(struct).length <= MAX_COLUMNS ? struct : undefined;
}
