// Text such as 007 reads as a number, and may be a code whose spelling matters.

import { type ConversionRules, convertField } from "../engine/convert.ts";
import type { SqlSession } from "../engine/engine.ts";
import { type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../engine/files.ts";
import { quoteName, unionAll } from "../engine/sql.ts";
import { isNumber } from "../engine/types.ts";
import { findColumn } from "../history/settings.ts";
import type { Field } from "../iceberg/types.ts";
import { CODE } from "./files/text/forms.ts";
import { shown } from "./files/text/limits.ts";
import type { Source } from "./open.ts";
import { rulesFor } from "./typed.ts";

/** SQL: the relation has such a text where the field has a number, at any depth. Undefined if it cannot. */
function holdsCode(relation: RawRelation, field: Field): string | undefined {
  const shape = findColumn(relation.columns, field.name);
  const rules: ConversionRules = {
    ...rulesFor({ fields: [field], timeZone: "UTC", nullIfMissing: true }, relation),
    leaf: (value, from, to) => ({
      value,
      misfit: from.type === "VARCHAR" && isNumber(to) ? relation.dialect.matches(value, CODE) : undefined,
    }),
    checksRequired: false,
  };
  return shape && convertField(quoteName(shape.name), shape, field, rules).misfit;
}

async function firstCode(
  session: SqlSession,
  relations: readonly RawRelation[],
  field: Field,
): Promise<string | undefined> {
  const selects = relations.flatMap((relation) => {
    const condition = holdsCode(relation, field);
    if (condition === undefined) return [];
    return `SELECT ${SOURCE_FILE}, ${SOURCE_ROW}, CAST(${quoteName(field.name)} AS VARCHAR) AS text
      FROM (${relation.select}) WHERE ${condition}`;
  });
  if (selects.length === 0) return undefined;
  const [first] = await session.all<{ file: string; row: bigint; text: string }>(
    `SELECT ${SOURCE_FILE} AS file, ${SOURCE_ROW} AS "row", text FROM (${unionAll(selects)}) ORDER BY 1, 2 LIMIT 1`,
  );
  return first && `${shown(first.text)} in ${first.file}, row ${first.row}`;
}

/** For each field whose numbers the source has codes for, the first of them, as in `"007" in FILE, line 2`. */
export async function firstCodes(
  session: SqlSession,
  source: Source,
  fields: readonly Field[],
): Promise<Map<Field, string>> {
  const relations = source.relations;
  const codes = new Map<Field, string>();
  for (const field of fields) {
    const code = source.textColumns.get(field.name.toLowerCase())?.code ?? (await firstCode(session, relations, field));
    if (code !== undefined) codes.set(field, code);
  }
  return codes;
}
