// The values that cannot be decoded, and what to do about each.

import type { Session } from "../../../engine/session.ts";
import { quoteName } from "../../../engine/sql.ts";
import { required } from "../../../errors.ts";
import { shellWord } from "../../../text.ts";
import { shown } from "../../files/text/limits.ts";
import type { SourceHints } from "../../hints.ts";
import { type Column, typeOf } from "./columns.ts";
import { leafOf } from "./encoding.ts";
import { type LinesFile, refuseRecords } from "./lines.ts";
import type { Survey } from "./survey.ts";
import { infinityIn } from "./values.ts";

interface Misfit {
  readonly place: bigint;
  readonly op: string;
  readonly misfit: number;
  readonly text: string | null;
  readonly infinity: string | null;
  readonly image: string;
}

function remedyFor(column: Column, text: string, isInfinite: boolean): string {
  const { name } = column;
  const leaf = leafOf(column.encoding);
  const given = (type: string): string => `--types ${shellWord(`${name}=${type}`)}`;
  if (isInfinite) {
    const replaced = `* REPLACE (nullif(nullif(${quoteName(name)}, 'infinity'), '-infinity') AS ${quoteName(name)})`;
    return `which stands for infinity, and a table holds none. Replace it with this item of --select: ${replaced}`;
  }
  const isCount = /^\[?-?\d+[-\d,nul\]]*$/.test(text);
  if ((leaf.kind === "time" || leaf.kind === "timestamp") && !leaf.unit && isCount && leaf === column.encoding) {
    return (
      "and with no schema it could count milliseconds or microseconds. Give the column's precision in the source: " +
      `${given(`${leaf.kind}(3)`)} for up to 3 digits, or ${given(`${leaf.kind}(6)`)}.`
    );
  }
  if (leaf.kind === "decimal" && !leaf.digitsAre && /^(\d{4})+$/.test(text)) {
    return `which could be digits or base64. For digits give ${given("string")}; for base64, load it together with other records.`;
  }
  const raw = /^(date|time|timestamp)$/.test(column.encoding.kind) && isCount ? "long" : "string";
  return (
    `which cannot be read as ${typeOf(column)} exactly. Nothing is rounded or cut: correct the record, ` +
    `or make the table with a type that holds it, such as ${given(raw)}.`
  );
}

function problemOf(column: Column, { op, text, infinity }: Misfit): string {
  if (text !== null)
    return `has ${shown(text)} in the column "${column.name}", ${remedyFor(column, text, infinity !== null)}`;
  const remedy =
    op === "d"
      ? "Use the source's primary key, or give its table REPLICA IDENTITY FULL."
      : "Use a key that every row has.";
  return `has no value for the key "${column.name}". ${remedy}`;
}

/** Refuses the first of the decoded rows that has a `misfit`. If the load takes rejects, returns the places of all. */
export async function rejectMisfits(
  session: Session,
  rows: string,
  columns: readonly Column[],
  survey: Survey,
  { rejects }: SourceHints,
): Promise<bigint[]> {
  const texts = columns.map((_, index) => `text${index}`);
  const infinities = columns.map(({ encoding }, index) => infinityIn(`text${index}`, encoding) ?? "NULL");
  const misfits = await session.all<Misfit>(`
    SELECT DISTINCT ON (place) place, op, misfit, CAST(image AS VARCHAR) AS image,
      [${texts.join(", ")}][misfit + 1] AS text, [${infinities.join(", ")}][misfit + 1] AS infinity
    FROM (${rows}) WHERE misfit IS NOT NULL ORDER BY place LIMIT ${(rejects?.max ?? 0) + 1}`);
  for (const each of misfits) {
    survey.reject(each.place, problemOf(required(columns[each.misfit], "a column"), each), each.image);
  }
  return misfits.map(({ place }) => place);
}

/** A double keeps any decimal of so many digits. */
const DOUBLE_DIGITS = 15;
const LONG_REAL = /[:,[]\s*-?(?=[\d.]{17})\d+\./;
/** A string, and if it names a member that is a number or a list of numbers, that too. */
const MEMBER = /("(?:[^"\\]|\\.)*")\s*(?::\s*(\[[-+\d.,eEnul\s]*|-?\d[\d.]*))?/g;

const digitsIn = (real: string): number => real.replace(".", "").replace(/^0+|0+$/g, "").length;

/** The engine reads a JSON number with a fraction as a double, so only the line itself shows what that would lose. */
export async function refuseLongReals(files: readonly LinesFile[], columns: readonly Column[]): Promise<void> {
  const names = columns
    .filter(({ hasReals, isUnused }) => hasReals && !isUnused)
    .map(({ name }) => JSON.stringify(name));
  if (names.length === 0) return;
  await refuseRecords(files, (line) => {
    for (const [, name = "", value = ""] of LONG_REAL.test(line) ? line.matchAll(MEMBER) : []) {
      const long = names.includes(name) && value.match(/\d+\.\d+/g)?.find((real) => digitsIn(real) > DOUBLE_DIGITS);
      if (!long) continue;
      return (
        `has ${long} as a JSON number in the decimal column ${name}, and that is exact only to ${DOUBLE_DIGITS} digits. ` +
        "Have Debezium write decimals as base64 or as strings, or give the column the type double."
      );
    }
    return undefined;
  });
}
