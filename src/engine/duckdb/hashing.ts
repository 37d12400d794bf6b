import type { IcebergType } from "../../iceberg/types.ts";
import type { Hashing } from "../scanner.ts";
import { quoteName } from "../sql.ts";
import { decimalOf } from "../types.ts";

/** DuckDB keeps wider decimals in 128 bits. */
const WIDEST_64_BIT_DECIMAL = 18;

export const HASHING: Hashing = {
  // With DuckDB's `hash` alone, some simple changes to a row would keep its hash.
  row: (columns) => mix(columns.flatMap((column) => ingredients(quoteName(column.name), column.type, 0))),
  // The top bits, since slices take the remainder.
  bucket: (key, bits) => `CAST(hash(${key}) >> ${64 - bits} AS SMALLINT)`,
  sum: (hash) => `sum(${hash})`,
  ofTopRank: (hash, rank) => `CAST(max((${rank}::HUGEINT << 64) + ${hash}) & ${2n ** 64n - 1n} AS UBIGINT)`,
};

/** `hash(a, b)` ends in a bare XOR with `hash(b)`. Hashing again ties `b` to the rest of its row. */
function mix(values: readonly string[]): string {
  return `hash(hash(${values.join(", ")}))`;
}

function ingredients(value: string, type: IcebergType, depth: number): string[] {
  if (typeof type === "string") return primitiveIngredients(value, type);
  if (type.type === "struct") {
    const fields = type.fields.flatMap((field) =>
      ingredients(`(${value}).${quoteName(field.name)}`, field.type, depth),
    );
    return [`${value} IS NULL`, ...fields];
  }
  if (type.type === "list") return listIngredients(value, type.element, depth);
  return [
    ...listIngredients(`map_keys(${value})`, type.key, depth),
    ...listIngredients(`map_values(${value})`, type.value, depth),
  ];
}

/** The length tells a NULL list from an empty one. */
function listIngredients(list: string, element: IcebergType, depth: number): string[] {
  const item = `"scd2 item ${depth}"`;
  return [`len(${list})`, `list_transform(${list}, lambda ${item}: ${mix(ingredients(item, element, depth + 1))})`];
}

function primitiveIngredients(value: string, type: string): string[] {
  // Text is hashed in words of 8 bytes, and changes to the last bytes of two words cancel once in 256 times.
  // In a shifted copy those bytes lie in the middle of their words.
  if (type === "string") return [value, `'....' || ${value}`];
  if (type === "binary" || type.startsWith("fixed")) return [value, `'....'::BLOB || ${value}`];
  // The halves of a 128-bit value are XORed, so that -1 hashes as 0 does.
  const precision = decimalOf(type)?.precision ?? 0;
  if (type === "uuid" || precision > WIDEST_64_BIT_DECIMAL)
    return primitiveIngredients(`(${value})::VARCHAR`, "string");
  return [value];
}
