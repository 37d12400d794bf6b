import type { Field, IcebergType, PrimitiveType, StructType } from "../iceberg/types.ts";
import type { Dialect } from "./dialect.ts";
import type { LeafShape, Shape, StructShape } from "./footers.ts";
import { quoteText } from "./sql.ts";
import { sqlType } from "./types.ts";

export interface Conversion {
  readonly value: string;
  /** True for a row whose value would not survive. Absent if every value does. */
  readonly misfit?: string;
}

export interface ConversionRules {
  readonly dialect: Dialect;
  leaf(value: string, from: LeafShape, to: PrimitiveType): Conversion;
  /** For each field of `to`, the field of `from` that fills it. */
  pair(from: StructShape, to: StructType): (Shape | undefined)[];
  /** The value of a struct's field that nothing fills, if that is not NULL. */
  absent?(field: Field): string | undefined;
  /** A struct's member, where its name would not find it. */
  member?(value: string, from: StructShape, shape: Shape): string | undefined;
  /** The error for a list where a number belongs, and the like. */
  mismatch(from: Shape, to: IcebergType): Error;
  /** Whether a NULL in a required field is a misfit. */
  readonly checksRequired: boolean;
}

export function anyOf(conditions: readonly (string | undefined)[]): string | undefined {
  const present = conditions.filter((condition) => condition !== undefined);
  return present.length > 0 ? `(${present.join(" OR ")})` : undefined;
}

/** SQL that turns a stored column, at any depth, into a field's type. A column that is not there is NULL. */
export function convertField(
  value: string,
  from: Shape | undefined,
  to: Pick<Field, "type" | "required">,
  rules: ConversionRules,
  depth = 0,
): Conversion {
  const isNullType = from?.kind === "leaf" && from.type.includes("NULL");
  const result: Conversion =
    from && !isNullType
      ? convertType(value, from, to.type, rules, depth)
      : { value: `CAST(NULL AS ${sqlType(to.type)})` };
  if (!to.required || !rules.checksRequired) return result;
  return { value: result.value, misfit: anyOf([result.misfit, `${result.value} IS NULL`]) };
}

function convertType(value: string, from: Shape, to: IcebergType, rules: ConversionRules, depth: number): Conversion {
  if (typeof to === "string") {
    if (from.kind !== "leaf") throw rules.mismatch(from, to);
    return rules.leaf(value, from, to);
  }
  const { dialect } = rules;
  const item = `item${depth}`;
  const inner = (part: string, shape: Shape | undefined, type: IcebergType, required: boolean): Conversion =>
    convertField(part, shape, { type, required }, rules, depth + 1);
  const anyItem = (list: string, misfit: string | undefined): string | undefined =>
    misfit && dialect.exists(list, item, misfit);

  if (to.type === "list" && from.kind === "list") {
    const element = inner(item, from.element, to.element, to["element-required"]);
    return {
      value: element.value === item ? value : dialect.transform(value, item, element.value),
      misfit: anyItem(value, element.misfit),
    };
  }
  if (to.type === "map" && from.kind === "map") {
    const entries = `map_entries(${value})`;
    const key = inner(`${item}['key']`, from.key, to.key, false);
    const mapped = inner(`${item}['value']`, from.value, to.value, to["value-required"]);
    const same = key.value === `${item}['key']` && mapped.value === `${item}['value']`;
    const entry = dialect.struct(Object.entries({ key: key.value, value: mapped.value }));
    const converted = dialect.transform(entries, item, entry);
    // Keys that do not fit, or that become equal, make no map.
    const collide = key.misfit && dialect.hasRepeats(dialect.transform(entries, item, key.value));
    return {
      value: same
        ? value
        : `(CASE WHEN NOT ${collide ? `(${collide})` : "false"} THEN map_from_entries(${converted}) END)`,
      misfit: anyOf([anyItem(entries, anyOf([key.misfit, mapped.misfit])), collide]),
    };
  }
  if (to.type === "struct" && from.kind === "struct") {
    const paired = rules.pair(from, to);
    const parts = to.fields.map((field, index) => {
      const shape = paired[index];
      const named = from.unwrapped ? value : `${value}[${quoteText(shape?.name ?? "")}]`;
      const part = (shape && rules.member?.(value, from, shape)) ?? named;
      const absent = shape ? undefined : rules.absent?.(field);
      const result: Conversion = absent ? { value: absent } : inner(part, shape, field.type, field.required);
      const same = result.value === part && shape === from.fields[index] && shape?.name === field.name;
      return { ...result, same, name: field.name };
    });
    const packed = dialect.struct(parts.map((part) => [part.name, part.value]));
    const misfit = anyOf(parts.map((part) => part.misfit));
    if (from.unwrapped) return { value: packed, misfit };
    const same = from.fields.length === parts.length && parts.every((part) => part.same);
    return {
      value: same ? value : `(CASE WHEN ${value} IS NOT NULL THEN ${packed} END)`,
      misfit: misfit && `(${value} IS NOT NULL AND ${misfit})`,
    };
  }
  throw rules.mismatch(from, to);
}
