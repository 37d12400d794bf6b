// ORC to Parquet in three steps: the file is taken apart into plain numbers and bytes, chdb decodes those, and DuckDB
// makes the values of them.
import { mapInPool } from "../../../collections.ts";
import { DUCKDB } from "../../../engine/dialect.ts";
import { copyParquet } from "../../../engine/duckdb/copy-parquet.ts";
import { SOURCE_FORMAT } from "../../../engine/duckdb/read-files.ts";
import { removeAll } from "../../../engine/files.ts";
import { type Session, StatementError } from "../../../engine/session.ts";
import { quoteName, readParquet, refusal } from "../../../engine/sql.ts";
import { nameIn, tokenize } from "../../../engine/sql-tokens.ts";
import { required, Scd2Error } from "../../../errors.ts";
import type { IcebergType } from "../../../iceberg/types.ts";
import type { Run } from "../../../run/run.ts";
import { FILES_AT_ONCE } from "../../../storage/storage.ts";
import { shellWord } from "../../../text.ts";
import { type SourceHints, sameName, wantedType } from "../../hints.ts";
import type { LocalFile, ParquetFile } from "../format.ts";
import { chdbOf } from "./chdb.ts";
import { damagedOrc, type OrcFile, withLocalOrc } from "./file.ts";
import { EPOCH_SECONDS, KIND, STREAM, type Stripe } from "./messages.ts";
import { type NewColumn, rewriteOrc } from "./rewrite.ts";
import {
  calendarOf,
  clickHouseType,
  isFromJava,
  isReadAsInstant,
  isUnnamed,
  namedColumns,
  type OrcColumn,
  sparkTypeOf,
  unsupported,
  withinColumn,
  writerZone,
} from "./schema.ts";
import { type Clock, dateOf, secondsOf } from "./times.ts";
import { inTurn } from "./turns.ts";

/** A column on its way through chdb. */
interface Part {
  readonly column: NewColumn;
  /** In ClickHouse's words. */
  readonly type: string;
}

interface Reading extends Part {
  /** SQL for its value, from what chdb has made of it. */
  value(decoded: string): string;
}

/** What holds for one column of the file, and for all within it. */
interface Context extends Clock {
  readonly file: OrcFile;
  /** The columns that have a NULL in any stripe. */
  readonly nullable: ReadonlySet<number>;
  readonly name: string;
  /** The table's type for the column, or the user's. */
  readonly wanted: IcebergType | undefined;
  readonly isInList: boolean;
}

const SETTINGS = `input_format_orc_row_batch_size = 16384, input_format_orc_filter_push_down = 0,
  input_format_orc_allow_missing_columns = 0, input_format_orc_dictionary_as_low_cardinality = 0,
  output_format_parquet_string_as_string = 0, output_format_parquet_compression_method = 'lz4',
  output_format_parquet_row_group_size = 122880, output_format_parquet_row_group_size_bytes = 32000000,
  output_format_parquet_parallel_encoding = 0, output_format_parquet_write_bloom_filter = 0`;

/** DuckDB would read only the microseconds of an instant. */
const FRACTION = { read: "DateTime64(9, 'UTC')", written: "Decimal(19, 9)" };

const fieldOf = (struct: string, index: number): string => `struct_extract(${struct}, 'c${index}')`;
const membersOf = (parts: readonly Part[]): string => parts.map(({ type }, index) => `c${index} ${type}`).join(", ");

function tupleOf(parts: readonly Part[], present?: number): Part {
  const type = { kind: KIND.struct, fieldNames: parts.map((_, index) => `c${index}`) };
  return { column: { type, present, children: parts.map(({ column }) => column) }, type: `Tuple(${membersOf(parts)})` };
}

function leafOf({ id, type: { precision, scale } }: OrcColumn, kind: number): Part {
  const isDecimal = kind === KIND.decimal;
  const type = isDecimal ? { kind, precision, scale } : { kind };
  return {
    column: { type, present: id, values: id, secondary: isDecimal ? id : undefined },
    type: clickHouseType(type),
  };
}

/** With too few zeros, chdb fails. */
function zerosFor({ id }: OrcColumn, { file, isInList }: Context): (stripe: Stripe) => number {
  return ({ rows }) => (isInList ? (file.footer.statistics[id]?.values ?? 0) : rows);
}

const typesFlag = (name: string, type: string): string => `--types ${shellWord(`${name}=${type}`)}`;

function readText(column: OrcColumn, { wanted, name, refuse }: Context): Reading {
  const part = leafOf(column, KIND.string);
  if (wanted === "binary") return { ...part, value: (bytes) => bytes };
  const refused = refuse("text that is not UTF-8", `Keep its bytes with ${typesFlag(name, "binary")}`);
  const text = (bytes: string): string =>
    `CASE WHEN ${bytes} IS NOT NULL THEN coalesce(${DUCKDB.utf8(bytes)}, ${refused}) END`;
  // The spaces that fill a CHAR are no part of its value, to Hive and Spark.
  return { ...part, value: column.type.kind === KIND.char ? (bytes) => `rtrim(${text(bytes)}, ' ')` : text };
}

/** Seconds and nanoseconds go apart: no type of chdb's holds both the year 5999 and a nanosecond. */
function readTimestamp(column: OrcColumn, context: Context): Reading {
  const { id, type } = column;
  const { wanted, name, refuse } = context;
  const zeros = zerosFor(column, context);
  const fraction = {
    column: { type: { kind: KIND.timestamp }, present: id, values: id, secondary: id, zeros },
    type: `Nullable(${FRACTION.read})`,
  };
  const isStoredInUtc = type.kind === KIND.instant;
  const isInstant = isReadAsInstant(column, wanted);
  const value = (decoded: string): string => {
    const nanos = `CAST(CAST(${fieldOf(decoded, 1)} - ${EPOCH_SECONDS} AS DOUBLE) * 1e9 AS BIGINT)`;
    const times = secondsOf(fieldOf(decoded, 0), nanos, isStoredInUtc ? { ...context, zone: "UTC" } : context);
    const seconds = isInstant ? times.instant : times.onClock;
    if (wanted === "string") {
      const whole = `strftime(make_timestamp((${seconds} - CAST(${nanos} < 0 AS BIGINT)) * 1000000), '%Y-%m-%d %H:%M:%S')`;
      const digits = `rtrim(rtrim(printf('.%09d', (${nanos} + 1000000000) % 1000000000), '0'), '.')`;
      return `${whole} || ${digits}${isInstant ? " || '+00'" : ""}`;
    }
    const refused = refuse("digits below a microsecond", `Keep them as text with ${typesFlag(name, "string")}`);
    const micros = `CASE WHEN ${nanos} % 1000 <> 0 THEN ${refused} ELSE ${seconds} * 1000000 + ${nanos} // 1000 END`;
    return `${isInstant ? "make_timestamptz" : "make_timestamp"}(${micros})`;
  };
  return { ...tupleOf([leafOf(column, KIND.long), fraction]), value };
}

function readNested({ id, type, children }: OrcColumn, context: Context): Reading {
  const isStruct = type.kind === KIND.struct;
  const inner = { ...context, wanted: undefined, isInList: context.isInList || !isStruct };
  const parts = children.map((child) => readColumn(child, inner));
  const members = (struct: string): string[] => parts.map((part, index) => part.value(fieldOf(struct, index)));
  if (isStruct) {
    const names = children.map(({ name }) => quoteName(name));
    const value = (struct: string): string =>
      `struct_pack(${members(struct)
        .map((member, index) => `${names[index]} := ${member}`)
        .join(", ")})`;
    return { ...tupleOf(parts, id), value };
  }
  const element = tupleOf(parts);
  const item = `item${id}`;
  const each = (list: string, made: string): string => `list_transform(${list}, lambda ${item}: ${made})`;
  const [first, second] = members(item);
  return {
    column: { type: { kind: KIND.list }, present: id, values: id, children: [element.column] },
    type: `Array(${element.type})`,
    value: (list) =>
      second
        ? `map_from_entries(${each(list, `row(${first}, ${second})`)})`
        : each(list, required(first, "an element")),
  };
}

function readColumn(column: OrcColumn, context: Context): Reading {
  const { id, type } = column;
  if (column.children.length > 0) {
    const nested = readNested(column, context);
    if (!context.nullable.has(id)) return nested;
    // chdb has NULL numbers, so one stands beside it and shares its NULLs.
    const flag = { type: { kind: KIND.long }, present: id, zeros: zerosFor(column, context) };
    return {
      ...tupleOf([{ column: flag, type: clickHouseType(flag.type) }, nested]),
      value: (pair) => `CASE WHEN ${fieldOf(pair, 0)} IS NOT NULL THEN ${nested.value(fieldOf(pair, 1))} END`,
    };
  }
  if (type.kind === KIND.timestamp || type.kind === KIND.instant) return readTimestamp(column, context);
  if (type.kind === KIND.date) return { ...leafOf(column, KIND.int), value: (day) => dateOf(day, context) };
  if (type.kind === KIND.string || type.kind === KIND.varchar || type.kind === KIND.char)
    return readText(column, context);
  const isClock = type.kind === KIND.long && sparkTypeOf(column) === "timestamp_ntz";
  return { ...leafOf(column, type.kind), value: (value) => (isClock ? `make_timestamp(${value})` : value) };
}

function holds(location: string, name: string, what: string, remedy: string): string {
  return `The column "${name}" of ${location} holds ${what}. ${remedy}, or leave it out with --drop.`;
}

/** A dropped column is still read if another option, such as a condition, may name it. */
function isUsed(name: string, { uses, options = {} }: SourceHints): boolean {
  if (uses) return uses(name);
  if (!options.drop?.some((each) => sameName(each, name)) || ("feed" in options && options.feed)) return true;
  const others = Object.entries(options).flatMap(([option, value]) => (/^(drop|columns)$/.test(option) ? [] : value));
  const tokens = others.flatMap((text) => (typeof text === "string" ? [text, ...tokenize(text).map(nameIn)] : []));
  return tokens.some((token) => sameName(name, token));
}

/** Undefined for a column that nothing reads. */
async function planReadings(
  file: OrcFile,
  columns: readonly OrcColumn[],
  hints: SourceHints,
): Promise<(Reading | undefined)[]> {
  const footers = await mapInPool(file.footer.stripes, FILES_AT_ONCE, file.stripeFooter);
  const withNulls = footers.flatMap(({ streams }) => streams.filter(({ kind = 0 }) => kind === STREAM.present));
  const used = columns.filter(({ name }) => isUsed(name, hints));
  const hasClocks = used.flatMap(withinColumn).some(({ type }) => type.kind === KIND.timestamp);
  const shared = {
    file,
    nullable: new Set(withNulls.map(({ column = 0 }) => column)),
    calendar: calendarOf(file),
    zone: hasClocks ? ((await writerZone(file)) ?? hints.timeZone ?? "UTC") : "UTC",
    isFromJava: isFromJava(file),
    isInList: false,
  };
  return columns.map((column) => {
    if (!used.includes(column)) return undefined;
    const { name } = column;
    const what = withinColumn(column).map(unsupported).find(Boolean);
    if (what) throw new Scd2Error("refused", holds(file.location, name, what, "Write it again with another type"));
    const refuse: Clock["refuse"] = (...problem) => refusal(holds(file.location, name, ...problem));
    return readColumn(column, { ...shared, name, wanted: wantedType(name, hints), refuse });
  });
}

/** The engine does not say which column failed it, so they are tried one by one. */
async function blameColumn(
  session: Session,
  values: readonly (readonly [string, string])[],
  from: string,
  location: string,
): Promise<void> {
  for (const [name, value] of values) {
    await session.run(`SELECT max(hash(${value})) FROM ${from}`).catch((error: unknown) => {
      if (!(error instanceof StatementError)) throw error;
      throw new Scd2Error(
        "refused",
        holds(location, name, `a value that cannot be read (${error.reason})`, "Correct it"),
      );
    });
  }
}

async function convert(run: Run, file: OrcFile, hints: SourceHints): Promise<ParquetFile> {
  const { location, footer } = file;
  const columns = namedColumns(file, hints.options?.columns);
  const readings = await planReadings(file, columns, hints);
  const chdb = await chdbOf(run);
  const used = readings.filter((reading) => reading !== undefined);
  // It gives the rows a column where no other is read.
  const filler = { type: { kind: KIND.long }, zeros: ({ rows }: Stripe) => rows };
  const parts = used.length > 0 ? used : [{ column: filler, type: clickHouseType(filler.type) }];
  const [apart, decoded, path] = [run.scratchPath(".orc"), run.scratchPath(".parquet"), run.scratchPath(".parquet")];
  try {
    await rewriteOrc(file, tupleOf(parts).column, apart, run.signal);
    await chdb.convert({
      from: [apart, "ORC", membersOf(parts)],
      to: [decoded, "Parquet", membersOf(parts).replaceAll(FRACTION.read, FRACTION.written)],
      settings: SETTINGS,
      failure: (reason) => damagedOrc(location, reason.replaceAll(apart, location)),
    });
    await removeAll([apart]);
    const values = columns.map(({ name }, index) => {
      const reading = readings[index];
      return [name, reading?.value(`c${used.indexOf(reading)}`) ?? "CAST(NULL AS VARCHAR)"] as const;
    });
    const from = readParquet([decoded]);
    const select = `SELECT ${values.map(([name, value]) => `${value} AS ${quoteName(name)}`).join(", ")} FROM ${from}`;
    const session = await run.duckdb.session();
    const [written] = await copyParquet<{ Count: bigint }>(session, { select, path, options: SOURCE_FORMAT }).catch(
      async (error: unknown) => {
        if (error instanceof StatementError) await blameColumn(session, values, from, location);
        throw error;
      },
    );
    const rows = Number(written?.Count);
    if (rows !== (footer.rows ?? 0)) throw damagedOrc(location, `it has ${rows} of ${footer.rows} rows`);
    return { path, tookNames: isUnnamed(file) };
  } finally {
    await removeAll([apart, decoded]);
  }
}

export function readOrc(run: Run, { path, location }: LocalFile, hints: SourceHints): Promise<ParquetFile> {
  return inTurn(run, () => withLocalOrc(path, location, (file) => convert(run, file, hints)));
}
