import type { ColumnType } from "../database.ts";
import { castOrRefuse, decimalFromText } from "../database.ts";

export interface PostgresType extends ColumnType {
  /** The engine's type that the CSV reader parses it as. */
  readonly sentAs: string;
  /** Whether its text may be empty, or start with anything. */
  readonly freeText?: boolean;
}

/** A row of `pg_type`. */
export interface TypeEntry {
  readonly name: string;
  readonly builtIn: boolean;
  /** For a domain. */
  readonly base: { readonly oid: number; readonly modifier: number } | null;
  /** For an array. */
  readonly element: number | null;
}

type Travel = Omit<PostgresType, "name">;

const asIs = (value: string): string => value;
const parsed = (sentAs: string): Travel => ({ sentAs, send: asIs, receive: asIs });
const whole = (sentAs: string): Travel => ({ ...parsed(sentAs), axis: { type: "number", scale: 0 } });
const fromText = (rest: Omit<Travel, "sentAs" | "send">): Travel => ({ sentAs: "VARCHAR", send: asIs, ...rest });
const TEXT: Travel = { ...parsed("VARCHAR"), freeText: true };

function calendar(type: "date" | "timestamp" | "timestamptz"): Travel {
  return fromText({
    axis: { type },
    limits:
      "A table holds no infinity and no date BC. Replace it in columns, for example with nullif(x, 'infinity') AS x",
    receive: (text, refuse) =>
      castOrRefuse(
        text,
        type === "date" ? "DATE" : "TIMESTAMP",
        refuse,
        `suffix(${text}, 'y') OR suffix(${text}, 'C')`,
      ),
  });
}

const BUILT_IN: Readonly<Record<string, Travel>> = {
  bool: parsed("BOOLEAN"),
  int2: whole("INTEGER"),
  int4: whole("INTEGER"),
  int8: whole("BIGINT"),
  oid: parsed("BIGINT"),
  float4: parsed("FLOAT"),
  float8: parsed("DOUBLE"),
  uuid: parsed("UUID"),
  bytea: fromText({ receive: (text) => `unhex(substr(${text}, 3))` }),
  // Its text has the locale's symbols.
  money: { ...fromText(decimalFromText(Infinity, Infinity)), axis: undefined, send: (value) => `${value}::numeric` },
  date: calendar("date"),
  timestamp: calendar("timestamp"),
  // As a clock time in UTC, whatever the session's zone.
  timestamptz: {
    ...calendar("timestamptz"),
    send: (value) => `(${value} AT TIME ZONE INTERVAL '0')`,
    receive: (text, refuse) => `make_timestamptz(epoch_us(${calendar("timestamp").receive(text, refuse)}))`,
  },
  time: fromText({
    limits: "A table's times end before 24:00. Replace it in columns",
    receive: (text, refuse) => castOrRefuse(text, "TIME", refuse, `prefix(${text}, '24')`),
  }),
};

/** Since Postgres 15 the scale may be negative, or exceed the precision. */
function numeric(modifier: number): Travel {
  if (modifier < 0) return fromText(decimalFromText(Infinity, Infinity));
  const precision = (modifier - 4) >> 16;
  const scale = (((modifier - 4) & 0x7ff) ^ 0x400) - 0x400;
  return fromText(
    scale < 0 ? decimalFromText(precision - scale, 0) : decimalFromText(Math.max(precision, scale), scale),
  );
}

/** It is sent as a JSON list of its elements' texts. One that is no plain list is sent as it prints, and refused. */
function array(element: PostgresType): Travel {
  const text = `CASE WHEN num_nulls(item) = 0 THEN format('%s', ${element.send("item")}) END`;
  const shape = "A list has one dimension and starts at 1. Cast the array to text in columns";
  return {
    sentAs: "VARCHAR",
    limits: element.limits ? `${element.limits}. ${shape}` : shape,
    send: (value) => `CASE WHEN ${value} IS NULL OR array_ndims(${value}) > 1 OR array_lower(${value}, 1) <> 1
      THEN ${value}::text
      ELSE to_json(ARRAY(SELECT ${text} FROM (SELECT unnest(${value}) AS item) AS items))::text END`,
    receive: (json, refuse) => `CASE WHEN prefix(${json}, '["') OR prefix(${json}, '[n') OR ${json} = '[]'
      THEN list_transform(from_json(${json}, '["VARCHAR"]'),
        lambda item: ${element.receive(`CAST(item AS ${element.sentAs})`, refuse)})
      ELSE ${refuse(json)} END`,
  };
}

/** A domain travels as its base type. A type that Iceberg has no match for is text, as Postgres prints it. */
export async function postgresType(
  oid: number,
  modifier: number,
  lookUp: (oid: number) => Promise<TypeEntry>,
): Promise<PostgresType> {
  const { name, builtIn, base, element } = await lookUp(oid);
  if (base) return postgresType(base.oid, base.modifier, lookUp);
  if (element !== null) {
    const inner = await postgresType(element, modifier, lookUp);
    return { ...array(inner), name: `${inner.name}[]` };
  }
  if (!builtIn) return { ...TEXT, name };
  return { ...(name === "numeric" ? numeric(modifier) : (BUILT_IN[name] ?? TEXT)), name };
}
