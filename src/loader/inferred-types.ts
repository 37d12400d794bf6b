// A column that is a number only because its first values looked like numbers may be one of codes.

import { formatTableName } from "../catalog/table-name.ts";
import { type ConversionRules, convertField } from "../engine/convert.ts";
import { type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../engine/files.ts";
import type { SqlSession } from "../engine/session.ts";
import { quoteName, unionAll } from "../engine/sql.ts";
import { decimalOf, isNumber } from "../engine/types.ts";
import { Scd2Error } from "../errors.ts";
import { alterCommand, firstIdOf } from "../history/alterations.ts";
import { findColumn, withoutComputed } from "../history/settings.ts";
import type { LoadState } from "../history/state.ts";
import { planFiles } from "../iceberg/scan.ts";
import { nestedTypes } from "../iceberg/schema.ts";
import type { Field, IcebergType } from "../iceberg/types.ts";
import { CODE } from "../sources/files/text/forms.ts";
import { shown } from "../sources/files/text/limits.ts";
import { declaredTypes } from "../sources/hints.ts";
import { selectsWith } from "../sources/infer.ts";
import { listTable, openInput } from "../sources/input.ts";
import type { Source } from "../sources/open.ts";
import { rulesFor } from "../sources/typed.ts";
import { shellWord } from "../text.ts";
import type { Load } from "./context.ts";

// Text such as 007 reads as a number, and may be a code whose spelling matters.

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

async function firstCode(session: SqlSession, { relations }: Source, field: Field): Promise<string | undefined> {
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
async function firstCodes(session: SqlSession, source: Source, fields: readonly Field[]): Promise<Map<Field, string>> {
  const codes = new Map<Field, string>();
  for (const field of fields) {
    const code = source.textColumns.get(field.name.toLowerCase())?.code ?? (await firstCode(session, source, field));
    if (code !== undefined) codes.set(field, code);
  }
  return codes;
}

function holdsWholeNumbers(type: IcebergType): boolean {
  if (typeof type !== "string") return nestedTypes(type).some(([, inner]) => holdsWholeNumbers(inner));
  return type === "int" || type === "long" || decimalOf(type)?.scale === 0;
}

function remedy(load: Load, { name, type }: Field, isStored: boolean): string {
  const declare = (as: string): string => `--types ${shellWord(`${name}=${as.replace(" ", "")}`)}`;
  if (typeof type !== "string") return "Write it as a plain number, or under another name if it is a code.";
  const asNumbers = `If they are numbers, give ${declare(type)}${isStored ? " once" : ""}.`;
  if (!isStored) return `${asNumbers} If they are codes, give ${declare("string")}.`;
  const command = alterCommand(load, "--types", `${name}=string`);
  return `${asNumbers} If they are codes, make the column text with the command below, and load again.\n${command}`;
}

/** Whether no file of the source stores the column with a type of its own. */
function isInferred(source: Source, name: string): boolean {
  const isTyped = (): boolean =>
    source.files.some((file) => {
      const shape = file.lastLine === undefined ? findColumn(file.shape.fields, name) : undefined;
      return shape !== undefined && (shape.kind !== "leaf" || shape.type !== "VARCHAR");
    });
  const key = name.toLowerCase();
  if (source.textColumns.get(key)?.inferred) return !isTyped();
  return source.inferredInTable?.has(key) ?? (source.folderTypes.has(key) && !isTyped());
}

/** `stored` are the table's columns before the load. A column is inferred until `--types` confirms its type. */
function inferredFields(load: Load, source: Source, state: LoadState, stored: readonly Field[]): Field[] {
  const declared = declaredTypes(load.options.types);
  return withoutComputed(load.target.schema.fields, load.history).filter(({ id, name, type }) => {
    const given = declared.get(name.toLowerCase());
    if (!stored.some((field) => field.id === id)) return given === undefined && isInferred(source, name);
    const confirmed = given !== undefined && (given === type || (holdsWholeNumbers(given) && holdsWholeNumbers(type)));
    return !confirmed && state.inferred?.includes(id);
  });
}

/**
 * Refuses a code such as 007 for whole numbers that nobody declared, and tells of one for any other number. Returns
 * the state with the columns whose types are inferred after the load.
 */
export async function withInferredTypes(
  load: Load,
  source: Source,
  state: LoadState,
  stored: readonly Field[] = [],
): Promise<LoadState> {
  const { run, options, target } = load;
  const inferred = inferredFields(load, source, state, stored);
  const declared = declaredTypes(options.types);
  const codes = await run.engine.namingDamage(source.files, () => firstCodes(run.engine, source, target.schema.fields));
  for (const [field, code] of codes) {
    const wantsText = declared.get(field.name.toLowerCase()) === "string";
    if (!wantsText && !(inferred.includes(field) && holdsWholeNumbers(field.type))) {
      run.notice(`The column "${field.name}" holds numbers, so it does not keep the spelling of ${code}.`);
      continue;
    }
    const reason = wantsText ? "which --types does not change" : "only because other values looked like them";
    const isStored = stored.some(({ id }) => id === field.id);
    throw new Scd2Error(
      "refused",
      `The value ${code}, would lose its spelling: the column "${field.name}" holds numbers, ${reason}. ` +
        remedy(load, field, isStored),
    );
  }
  return {
    ...state,
    inferred: inferred.length > 0 ? inferred.map(({ id }) => id) : undefined,
    encodings: encodingsAfter(load, source, state),
  };
}

function encodingsAfter({ target }: Load, { encodings }: Source, state: LoadState): LoadState["encodings"] {
  const entries = target.schema.fields.flatMap((field) => {
    const [name, id] = [field.name.toLowerCase(), firstIdOf(state, field)];
    const encoding = encodings?.has(name) ? encodings.get(name) : state.encodings?.[id];
    return encoding === undefined ? [] : [[id, encoding] as const];
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

// Excel and pandas turn the key 007 into the number 7, which as text is another key.

const WHOLE_NUMBER = String.raw`\+?\d{1,38}(\.0+)?`;

/** Whether the source stores numbers in this text column, and the table may spell one of them otherwise. */
async function isAtRisk({ run, target, base }: Load, source: Source, { id, name }: Field): Promise<boolean> {
  const stored = source.textColumns.get(name.toLowerCase())?.storedNumbers;
  if (stored === "fractions") return true;
  const hasIntegers = source.relations.some(({ columns }) => {
    const shape = findColumn(columns, name);
    return shape?.kind === "leaf" && /INT(EGER)?$/.test(shape.type);
  });
  if (!stored && !hasIntegers) return false;
  // A zero and a plus sign sort before every other digit.
  const files = await planFiles(run.storage, target.metadata, base);
  return files.some(({ file }) => (file.lower_bounds.get(id)?.[0] ?? 0) < "1".charCodeAt(0));
}

async function refuseRespelt(load: Load, source: Source, table: Source, { name }: Field): Promise<void> {
  const { engine } = load.run;
  const text = `CAST(${quoteName(name)} AS VARCHAR)`;
  const numbersIn = (rows: Source): string =>
    unionAll(
      selectsWith(rows, name).map(
        (select) => `SELECT ${text} AS text, TRY_CAST(${text} AS DECIMAL(38, 0)) AS number,
            ${SOURCE_FILE}, ${SOURCE_ROW} FROM (${select}) WHERE ${engine.dialect.matches(text, WHOLE_NUMBER)}`,
      ),
    );
  // A value with a leading zero was text in the source, and a key that it also has as stored is not being replaced.
  const [first] = await engine.all<{ file: string; row: bigint; sent: string; stored: string }>(`
    WITH sent AS (${numbersIn(source)}), stored AS (SELECT DISTINCT text, number FROM (${numbersIn(table)}))
    SELECT sent.${SOURCE_FILE} AS file, sent.${SOURCE_ROW} AS "row", sent.text AS sent, stored.text AS stored
    FROM sent JOIN stored ON sent.number = stored.number
    WHERE NOT ${engine.dialect.matches("sent.text", String.raw`(\+|0\d).*`)}
      AND NOT EXISTS (SELECT 1 FROM stored AS same WHERE same.text = sent.text)
      AND NOT EXISTS (SELECT 1 FROM sent AS other WHERE other.text = stored.text)
    ORDER BY 1, 2, 4 LIMIT 1`);
  if (!first) return;
  throw new Scd2Error(
    "refused",
    `The number ${first.sent} in ${first.file}, row ${first.row}, would be a new key beside the table's ` +
      `"${first.stored}": the key column "${name}" is text, and the source stores numbers in it. ` +
      "Export that column as text, with each key spelt as it is meant.",
  );
}

/** Refuses a number that the table has as a text key only in another spelling. */
export async function refuseRespeltKeys(load: Load, source: Source): Promise<void> {
  const { run, name, history, base } = load;
  const keys: Field[] = [];
  for (const field of history.key) {
    if (base && field.type === "string" && (await isAtRisk(load, source, field))) keys.push(field);
  }
  if (keys.length === 0) return;
  const table = await openInput(run, await listTable(run, formatTableName(name)));
  for (const key of keys) await run.engine.namingDamage(source.files, () => refuseRespelt(load, source, table, key));
  await table.release();
}
