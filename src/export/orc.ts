// Rows as ORC, in three steps: DuckDB takes each value apart into what chdb keeps exactly, chdb encodes the parts, and
// their streams are put together as the columns' true types.
import { rm, stat } from "node:fs/promises";
import type { CopiedFile } from "../engine/duckdb/copy.ts";
import { quoteName, quoteText, refusal } from "../engine/sql.ts";
import { decimalOf, sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import type { IcebergType } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { chdbOf } from "../sources/files/orc/chdb.ts";
import { withLocalOrc } from "../sources/files/orc/file.ts";
import {
  decode,
  EPOCH_SECONDS,
  KIND,
  type OrcType,
  SPARK_TYPE,
  type Statistics,
} from "../sources/files/orc/messages.ts";
import { type NewColumn, rewriteOrc } from "../sources/files/orc/rewrite.ts";
import { clickHouseType, INSTANT, PLAIN_KINDS } from "../sources/files/orc/schema.ts";
import { type Column, storable } from "./columns.ts";
import type { Compression } from "./options.ts";
import type { Encoder } from "./write.ts";

/** A column on its way through chdb. */
interface Part {
  /** SQL for what chdb gets. */
  readonly value: string;
  /** Its type in ClickHouse's words. */
  readonly type: string;
  readonly column: NewColumn;
  readonly hasBytes: boolean;
}

interface Context {
  /** The export's column that it is, or is within. */
  readonly name: string;
  /** Numbers the columns of chdb's file, each before those within it. */
  nextId(): number;
}

/** The library itself, and one stripe. */
const CHDB_BYTES = 600e6;

const structOf = (values: readonly string[]): string =>
  `{${values.map((value, index) => `c${index}: ${value}`).join(", ")}}`;
const membersOf = (types: readonly string[]): string => types.map((type, index) => `c${index} ${type}`).join(", ");
const tupleOf = (types: readonly string[]): string => `Tuple(${membersOf(types)})`;
const countsOf = ({ values, hasNull }: Statistics): Statistics => ({ values, hasNull });

function boundsOf({ integers }: Statistics): { min?: number; max?: number } {
  const { min, max } = integers ? decode("Bounds", integers) : {};
  return { min, max };
}

/** Seconds and fractions go apart: before 1970, chdb would write a negative fraction, which Java's reader rejects. */
function timestampPart(value: string, isInstant: boolean, { name, nextId }: Context): Part {
  const [, seconds, fraction, millis] = [nextId(), nextId(), nextId(), nextId()];
  const micros = `epoch_us(${value})`;
  const rest = (unit: number): string => `((${micros} % ${unit} + ${unit}) % ${unit})`;
  const floor = (unit: number): string => `((${micros} - ${rest(unit)}) // ${unit})`;
  const refused = refusal(
    `The column "${name}" holds a time within the last second of 1969, which ORC cannot tell from one in the first ` +
      "of 1970. Cast it to string in --select, or export Parquet.",
  );
  // Readers take a second off a time before 1970 whose fraction is a millisecond or more.
  const stored = `CASE WHEN ${micros} >= 0 OR ${rest(1e6)} < 1000 THEN ${floor(1e6)}
    WHEN ${micros} > -1000000 THEN ${refused} ELSE ${floor(1e6)} + 1 END - ${EPOCH_SECONDS}`;
  return {
    value: structOf([stored, `make_timestamp(${rest(1e6)})`, floor(1e3)]),
    type: tupleOf(["Nullable(Int64)", "Nullable(DateTime64(6, 'UTC'))", "Nullable(Int64)"]),
    hasBytes: false,
    column: {
      // Hive before 4 cannot open ORC's own type for instants, so they are marked as Spark marks them.
      type: { kind: KIND.timestamp, attributes: isInstant ? [{ key: SPARK_TYPE, value: "timestamp" }] : [] },
      present: seconds,
      values: seconds,
      secondary: fraction,
      statistics(of) {
        const { min, max } = boundsOf(of(millis));
        return { ...countsOf(of(millis)), timestamps: { min, max, minUtc: min, maxUtc: max } };
      },
    },
  };
}

function leafPart(value: string, sql: string, context: Context): Part {
  if (sql === "TIMESTAMP" || sql === INSTANT) return timestampPart(value, sql === INSTANT, context);
  const id = context.nextId();
  const decimal = decimalOf(sql);
  const type: OrcType = decimal ? { kind: KIND.decimal, ...decimal } : { kind: required(PLAIN_KINDS[sql], "a kind") };
  const [isDate, hasBytes] = [type.kind === KIND.date, type.kind === KIND.binary];
  function statistics(own: Statistics): Statistics {
    if (isDate) return { ...countsOf(own), dates: boundsOf(own) };
    return hasBytes ? { ...countsOf(own), binaries: own.strings ? decode("StringSum", own.strings) : {} } : own;
  }
  return {
    value: isDate ? `CAST(${value} - DATE '1970-01-01' AS INTEGER)` : value,
    type: clickHouseType(isDate ? { kind: KIND.int } : type),
    hasBytes,
    column: { type, present: id, values: id, secondary: id, statistics: (of) => statistics(of(id)) },
  };
}

/** A list, map or struct that is not NULL. */
function innerPart(value: string, type: Exclude<IcebergType, string>, context: Context): Part {
  const id = context.nextId();
  const item = `item${id}`;
  // A list's element and a map's entry are in a tuple, which leaves no stream.
  if (type.type !== "struct") context.nextId();
  const members: (readonly [value: string, type: IcebergType])[] =
    type.type === "struct"
      ? type.fields.map((field) => [`struct_extract(${value}, ${quoteText(field.name)})`, field.type])
      : type.type === "list"
        ? [[item, type.element]]
        : (["key", "value"] as const).map((side) => [`struct_extract(${item}, '${side}')`, type[side]]);
  const parts = members.map((member) => partOf(...member, context));
  const [struct, tuple] = [structOf(parts.map((part) => part.value)), tupleOf(parts.map((part) => part.type))];
  const shared = { children: parts.map(({ column }) => column), type: { kind: KIND[type.type] } };
  const hasBytes = parts.some((part) => part.hasBytes);
  if (type.type === "struct") {
    const fieldNames = type.fields.map(({ name }) => name);
    return { value: struct, type: tuple, hasBytes, column: { ...shared, type: { ...shared.type, fieldNames } } };
  }
  return {
    value: `list_transform(${type.type === "map" ? `map_entries(${value})` : value}, lambda ${item}: ${struct})`,
    type: `Array(${tuple})`,
    hasBytes,
    column: { ...shared, values: id },
  };
}

/** chdb has no NULL list, map or struct. So each is a number with its NULLs, and a list that holds it or nothing. */
function partOf(value: string, type: IcebergType, context: Context): Part {
  if (typeof type === "string") return leafPart(value, sqlType(type), context);
  const [, flag] = [context.nextId(), context.nextId(), context.nextId()];
  const inner = innerPart(value, type, context);
  const ifPresent = `CASE WHEN ${value} IS NOT NULL THEN`;
  return {
    value: structOf([`${ifPresent} 0 END`, `${ifPresent} [${inner.value}] ELSE [] END`]),
    type: tupleOf(["Nullable(Int32)", `Array(${inner.type})`]),
    hasBytes: inner.hasBytes,
    column: { ...inner.column, present: flag, statistics: (of) => countsOf(of(flag)) },
  };
}

/** Fails at once without chdb. */
export async function orcEncoder(run: Run, columns: readonly Column[], compression: Compression): Promise<Encoder> {
  const chdb = await chdbOf(run);
  let ids = 0;
  const parts = columns.map(({ name, source, sqlType }) => {
    const context = { name, nextId: () => ++ids };
    return typeof source.type === "string"
      ? leafPart(quoteName(name), sqlType, context)
      : partOf(quoteName(name), storable(source.type), context);
  });
  const root: NewColumn = {
    type: { kind: KIND.struct, fieldNames: columns.map(({ name }) => name) },
    children: parts.map(({ column }) => column),
    statistics: (of) => countsOf(of(0)),
  };
  // A binary column cannot have a dictionary, and chdb takes it for text.
  const settings = `input_format_parquet_preserve_order = 1, input_format_parquet_allow_missing_columns = 0,
    input_format_parquet_max_block_size = 16384, input_format_parquet_memory_high_watermark = 128000000,
    output_format_orc_compression_method = '${compression}', output_format_orc_string_as_string = 1,
    output_format_orc_dictionary_key_size_threshold = ${parts.some((part) => part.hasBytes) ? 0 : 0.8}`;
  const failure = (reason: string): Scd2Error => new Scd2Error("internal", `chdb could not write ORC: ${reason}`);

  async function finish(file: CopiedFile): Promise<CopiedFile> {
    const [encoded, path] = [run.scratchPath(".orc"), run.scratchPath(".orc")];
    const structure = membersOf(parts.map(({ type }) => type));
    await chdb.convert({ from: [file.path, "Parquet", structure], to: [encoded, "ORC", structure], settings, failure });
    await rm(file.path);
    const rows = await withLocalOrc(encoded, encoded, async (orc) => {
      if (orc.footer.types.length !== ids + 1) throw failure("its file has other columns than it was given");
      await rewriteOrc(orc, root, path, run.signal);
      return orc.footer.rows ?? 0;
    });
    await rm(encoded);
    return { ...file, path, rows, bytes: (await stat(path)).size };
  }
  return {
    memoryBytes: CHDB_BYTES,
    selectList: parts.map(({ value }, index) => `${value} AS ${quoteName(`c${index}`)}`).join(", "),
    finish,
  };
}
