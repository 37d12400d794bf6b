import type { DuckDb } from "../engine/session.ts";
import { RESERVED_PREFIX } from "../engine/sql.ts";
import { selectNothing, sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import type { Field, IcebergType } from "../iceberg/types.ts";
import { digitsOf, isFloat, typesOf } from "./column-types.ts";
import { type LookupDefinition, settingOf } from "./definition.ts";
import { sqlOf } from "./expressions.ts";

/** One pair of `lookup_on`, as SQL for each side whose values are equal exactly when the two should meet. */
export interface JoinKey {
  /** The helper column that holds it on both sides. */
  readonly column: string;
  readonly label: string;
  readonly fact: string;
  readonly lookup: string;
}

/**
 * The number that a text is the printed form of, or NULL: the engines would also take `007`, `7.0` and `6.6` for 7.
 * Joining on numbers is also much faster than on text.
 */
function numberSpelledBy(text: string, type: IcebergType): string {
  const scale = digitsOf(type)?.scale ?? 0;
  const number = `TRY_CAST(${text} AS ${scale === 0 ? sqlType(type) : `DECIMAL(38,${scale})`})`;
  const printed = `CAST(${number} AS VARCHAR)`;
  const shortest = scale === 0 ? "" : ` OR regexp_replace(${printed}, '[.]?0*$', '') = ${text}`;
  return `CASE WHEN ${printed} = ${text}${shortest} THEN ${number} END`;
}

/** One side's value, made comparable with the other side's type. Undefined if it cannot be, exactly. */
function meeting(value: string, own: IcebergType, other: IcebergType): string | undefined {
  if (isFloat(own) || typeof own !== "string") return undefined;
  if (sqlType(own) === sqlType(other)) return value;
  if (digitsOf(own)) return digitsOf(other) || other === "string" ? value : undefined;
  if (own === "string") return digitsOf(other) ? numberSpelledBy(value, other) : value;
  return other === "string" && (own === "date" || own === "uuid") ? `CAST(${value} AS VARCHAR)` : undefined;
}

export async function joinKeys(
  duckdb: DuckDb,
  martName: string,
  { on }: LookupDefinition,
  fields: { readonly fact: readonly Field[]; readonly lookup: readonly Field[] },
): Promise<JoinKey[]> {
  const setting = settingOf(martName, "lookup_on");
  async function typed(side: "fact" | "lookup", alias: string): Promise<{ sql: string; type: IcebergType }[]> {
    const values = on.map((pair) => sqlOf(pair[side]));
    const select = `SELECT ${values.join(", ")} FROM (${selectNothing(fields[side], false)}) AS ${alias}`;
    const types = await typesOf(duckdb, select, values, `${setting} (the side of the ${alias})`);
    return values.map((sql, index) => ({ sql, type: required(types[index], "a type") }));
  }
  const [facts, lookups] = [await typed("fact", "facts"), await typed("lookup", "lookup")];
  return facts.map((left, index) => {
    const right = required(lookups[index], "a lookup key");
    const fact = meeting(`(${left.sql})`, left.type, right.type);
    const lookup = meeting(`(${right.sql})`, right.type, left.type);
    if (fact && lookup) return { column: `${RESERVED_PREFIX}key${index}`, label: right.sql, fact, lookup };
    throw new Scd2Error(
      "usage",
      `Invalid ${setting}: ${left.sql} is ${sqlType(left.type)} and ${right.sql} is ${sqlType(right.type)}, ` +
        "which cannot meet exactly. Cast them there to an integer, decimal, text or date type.",
    );
  });
}
