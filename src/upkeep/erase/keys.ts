import { copyToScratch } from "../../engine/duckdb/copy-parquet.ts";
import { countRows } from "../../engine/session.ts";
import { nameList, quoteName, RESERVED_PREFIX, readParquet } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import { parseValue } from "../../engine/value-text.ts";
import { Scd2Error } from "../../errors.ts";
import { parseKey } from "../../history/key.ts";
import type { History } from "../../history/settings.ts";
import type { Field, PrimitiveType, RangeFilter } from "../../iceberg/types.ts";
import type { OptionsOf } from "../../options/derived.ts";
import type { Run } from "../../run/run.ts";
import { sameName } from "../../sources/hints.ts";
import { sourceColumns } from "../../sources/infer.ts";
import { listInput } from "../../sources/input.ts";
import { openShaped } from "../../sources/shaped.ts";
import { refuseMisfits, selectSource } from "../../sources/typed.ts";
import { counted } from "../../text.ts";

export const KEY_NUMBER = `${RESERVED_PREFIX}key`;

/** The keys to erase, each once. They are in the scratch folder and nowhere else. */
export interface Keys {
  /** The key columns. They may hold NULL, as in an events table. */
  readonly fields: readonly Field[];
  readonly count: number;
  /** Of those columns and `KEY_NUMBER`. */
  readonly select: string;
  /** Every file that holds one passes them. */
  readonly filters: readonly RangeFilter[];
}

/** Up to here, each file's bounds are compared with each key. */
const FEW_KEYS = 100;

export async function readKeys(run: Run, history: History, options: OptionsOf<"erase">): Promise<Keys> {
  const save = (select: string): Promise<string> =>
    copyToScratch(
      run,
      `SELECT *, CAST(row_number() OVER () AS INTEGER) AS ${KEY_NUMBER}
        FROM (SELECT DISTINCT ${nameList(history.key)} FROM (${select}))`,
      "lz4",
    );
  const path =
    options.from === undefined
      ? await save(selectGiven(history, options.id ?? []))
      : await fromSource(run, history, { ...options, from: options.from }, save);
  const select = `SELECT * FROM ${readParquet([path])}`;
  const count = await countRows(run.engine, `(${select})`);
  const filters: RangeFilter[] = [];
  for (const field of count > 0 ? history.key : []) filters.push(...(await filterOn(run, field, select, count)));
  return { fields: history.key.map((field) => ({ ...field, required: false })), count, select, filters };
}

/** One key after another, each with a value for every key column. */
function selectGiven(history: History, texts: readonly string[]): string {
  const { key } = history;
  if (texts.length === 0 || texts.length % key.length !== 0) {
    throw new Scd2Error(
      "usage",
      `--id needs ${counted(key.length, "value")} for each key, one for each key column: ` +
        `${key.map(({ name }) => name).join(", ")}.`,
    );
  }
  const rows = Array.from({ length: texts.length / key.length }, (_, index) =>
    parseKey(history, texts.slice(index * key.length, (index + 1) * key.length))
      .map(({ field, value }) => literal(field.type as PrimitiveType, value))
      .join(", "),
  );
  return `SELECT * FROM (VALUES (${rows.join("), (")})) AS given(${nameList(key)})`;
}

/** Reads the key columns as a load would, and ignores the others. */
async function fromSource(
  run: Run,
  { key, timeZone }: History,
  options: OptionsOf<"erase"> & { from: string },
  save: (select: string) => Promise<string>,
): Promise<string> {
  const fields = key.map((field) => ({ ...field, required: true }));
  const isKey = (column: string): boolean => key.some(({ name }) => sameName(name, column));
  const hints = { options, fields, timeZone, key: key.map(({ name }) => name), needs: isKey };
  const source = await openShaped(run, await listInput(run, options.from), hints);
  const names = sourceColumns(source).map(({ name }) => name);
  const lacking = key.find(({ name }) => !names.some((each) => sameName(each, name)));
  if (lacking) {
    throw new Scd2Error(
      "refused",
      `${source.location} lacks the key column "${lacking.name}". Name it in the header, or with --columns if there ` +
        "is none, or make it with --select.",
    );
  }
  const select = selectSource(source, {
    fields,
    identity: fields,
    timeZone,
    drop: names.filter((each) => !isKey(each)),
  });
  const path = await run.engine.namingDamage(source.files, async () => {
    await refuseMisfits(run.engine, select);
    return save(select);
  });
  await source.release();
  return path;
}

/** None if a value has no exact text. */
async function filterOn({ engine }: Run, field: Field, keys: string, count: number): Promise<RangeFilter[]> {
  const name = quoteName(field.name);
  const isFew = count <= FEW_KEYS;
  const chosen = isFew ? keys : `SELECT unnest([min(${name}), max(${name})]) AS ${name} FROM (${keys})`;
  const rows = await engine.all<Record<string, string>>(
    `SELECT CAST(${name} AS VARCHAR) AS ${RESERVED_PREFIX}text FROM (${chosen}) ORDER BY ${name}`,
  );
  const values = rows.flatMap((row) => parseValue(String(field.type), String(Object.values(row)[0])) ?? []);
  if (values.length < rows.length || /^(uuid|float|double)$/.test(String(field.type))) return [];
  return [{ fieldId: field.id, min: values[0], max: values.at(-1), oneOf: isFew ? values : undefined }];
}
