// The one pass over the JSON. It stores each record's place in the log, with its row images still as text.

import { open } from "node:fs/promises";
import { type Session, StatementError } from "../../../engine/session.ts";
import { quoteName, quotePaths, quoteText, readParquet } from "../../../engine/sql.ts";
import { required, Scd2Error } from "../../../errors.ts";
import { blaming } from "../../user-sql.ts";
import { whereCondition } from "../../where.ts";
import { type LinesFile, refuseRecords, strangeness } from "./lines.ts";

const typed = (type: string, names: string): string[] => names.split(" ").map((name) => `${quoteName(name)} ${type}`);

const NEEDED_OF_SOURCE = [
  ...typed("VARCHAR", "db schema table sequence file gtid"),
  ...typed("BIGINT", "ts_ms ts_us txId lsn pos row"),
];
const REST_OF_SOURCE = [
  ...typed("VARCHAR", "version connector name snapshot origin query"),
  ...typed("BIGINT", "ts_ns xmin origin_lsn server_id thread"),
];

/** These files are read at once and removed. Dictionaries serve only the few schemas and names of tables. */
export const SCRATCH_FORMAT =
  "FORMAT parquet, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 16, WRITE_BLOOM_FILTER false";

const NAMES_IMAGE = /\b(before|after)\b/i;
const WRAPPED_MARK = "scd2 met a record with a schema";
const SCHEMA = `"schema" STRUCT(fields STRUCT(field VARCHAR, fields JSON)[])`;

/** A binlog's number and an offset in it make one position. */
const BINLOG_BYTES = 2n ** 40n;
const SAMPLE_BYTES = 1 << 20;
const ROW_GROUP_BYTES = 32e6;
const MAX_ROW_GROUP = 61_440;

/** The records without the wrapping that schemas add. Unless it `unwraps`, it is faster and stops at the first such. */
function envelopes(files: readonly LinesFile[], isForUser: boolean, unwraps: boolean): string {
  const source = [...NEEDED_OF_SOURCE, ...(isForUser ? REST_OF_SOURCE : [])];
  const members = {
    before: "JSON",
    after: "JSON",
    source: `STRUCT(${source.join(", ")})`,
    op: "VARCHAR",
    ts_ms: "BIGINT",
    status: "VARCHAR",
    ...(isForUser && { transaction: "STRUCT(id VARCHAR, total_order BIGINT, data_collection_order BIGINT)" }),
  };
  const envelope = Object.entries(members).map(([name, type]) => `${quoteName(name)} ${type}`);
  const wrapping = unwraps ? `payload STRUCT(${envelope.join(", ")}), ${SCHEMA}` : "payload JSON";
  const record = `STRUCT(${envelope.join(", ")}, ${wrapping})`;
  const unwrapped = Object.keys(members)
    .map(quoteName)
    .map((name) => `${unwraps ? `coalesce(r.${name}, r.payload.${name})` : `r.${name}`} AS ${name}`);
  const fields = unwraps ? `list_filter(r."schema".fields, lambda part: part.field = 'after')[1].fields` : "NULL";
  const isTombstone = unwraps ? "r IS NULL" : `if(r.payload IS NULL, r IS NULL, error('${WRAPPED_MARK}'))`;
  return `SELECT file_index, ${isTombstone} AS is_tombstone, ${unwrapped.join(", ")}, CAST(${fields} AS VARCHAR) AS fields
    FROM read_json(${quotePaths(files.map(({ path }) => path))}, format = 'newline_delimited', records = false,
      compression = 'uncompressed', hive_partitioning = false, columns = {r: ${quoteText(record)}})`;
}

/** Adds `picked`. A condition on the row images sees them as structs, whose members take a pass of their own to find. */
async function picking(session: Session, records: string, where: string): Promise<string> {
  const condition = whereCondition(where);
  let images = "before, after";
  if (NAMES_IMAGE.test(condition)) {
    const { shape } = await session.one<{ shape: string | null }>(
      `SELECT CAST(json_group_structure(coalesce(after, before)) AS VARCHAR) AS shape FROM (${records})`,
    );
    const asStruct = (image: string): string => `from_json(${image}, ${quoteText(shape ?? "")}) AS ${image}`;
    if (shape?.startsWith("{")) images = `${asStruct("before")}, ${asStruct("after")}`;
  }
  return `SELECT * EXCLUDE (before, after, before_text, after_text), before_text AS before, after_text AS after,
      ${condition} AS picked
    FROM (SELECT * EXCLUDE (before, after), before AS before_text, after AS after_text, ${images} FROM (${records}))`;
}

/**
 * Postgres's records have no commit position, but `sequence` starts with that of the transaction before. The greater of
 * it and the change's own position lies between those two commits, so it sorts in commit order. A restart may lose the
 * former, or put an earlier change's position there, and the greater is then still the same.
 */
function changes(records: string): string {
  const sequenced = (part: number): string =>
    `TRY_CAST(trim(split_part(source.sequence, ',', ${part}), '[]" ') AS BIGINT)`;
  const binlog = String.raw`TRY(CAST(regexp_extract(source.file, '\.(\d+)$', 1) AS BIGINT) * ${BINLOG_BYTES})`;
  const placed = `SELECT *, coalesce(source.lsn, ${sequenced(2)}) AS lsn FROM (${records})`;
  return `SELECT CAST(file_index AS INTEGER) AS file, op, picked, source.db, source."schema", source."table",
      op IS NULL AND NOT is_tombstone AND coalesce(status, '') NOT IN ('BEGIN', 'END')
        AND (ts_ms IS NULL OR coalesce(before, after) IS NOT NULL) AS is_strange,
      if(picked, if(op = 'd', before, after), NULL) AS image, if(picked AND op = 'u', before, NULL) AS old_image,
      if(picked, fields, NULL) AS fields,
      if(source.ts_us // 1000 <> source.ts_ms, TRY(source.ts_ms * 1000), coalesce(source.ts_us, TRY(source.ts_ms * 1000))) AS micros,
      if(lsn IS NULL, ${binlog} + source.pos, greatest(${sequenced(1)}, lsn)) AS position1,
      coalesce(lsn, source."row") AS position2,
      coalesce(CAST(source.txId AS VARCHAR), source.gtid, source.file || ':' || source.pos) AS "transaction"
    FROM (${placed})`;
}

/** Keeps a row group of long records within memory. */
async function rowGroupFor({ path }: LinesFile): Promise<number> {
  const file = await open(path);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(SAMPLE_BYTES)).finally(() => file.close());
  const lines = buffer.toString("latin1", 0, bytesRead).split("\n").length;
  return Math.min(MAX_ROW_GROUP, Math.ceil((ROW_GROUP_BYTES * lines) / (bytesRead || 1)));
}

export interface Staged {
  /** A SELECT with a row for each record. `place` counts them from 0, through all files. */
  readonly select: string;
  readonly rowGroup: number;
}

async function explain(error: StatementError, files: readonly LinesFile[], where: string | undefined): Promise<never> {
  const blamed = files.find((file) => error.reason.includes(`file "${file.path}"`));
  if (!blamed && where !== undefined) blaming("--where", "a SQL condition", "Debezium's envelope")(error);
  if (!blamed) throw error;
  await refuseRecords([blamed], strangeness);
  const reason = error.reason.slice(error.reason.indexOf(blamed.path) + blamed.path.length + 1).replace(/^[,:]? /, "");
  throw new Scd2Error(
    "refused",
    `The file ${blamed.location} has a record that cannot be read. Correct it. (${reason})`,
  );
}

export async function stageRecords(
  session: Session,
  files: readonly LinesFile[],
  path: string,
  where: string | undefined,
): Promise<Staged> {
  const rowGroup = await rowGroupFor(required(files[0], "a file"));
  async function stage(unwraps: boolean): Promise<void> {
    const records = envelopes(files, where !== undefined, unwraps);
    try {
      const picked =
        where === undefined ? `SELECT *, true AS picked FROM (${records})` : await picking(session, records, where);
      await session.run(
        `COPY (${changes(picked)}) TO ${quoteText(path)} (${SCRATCH_FORMAT}, ROW_GROUP_SIZE ${rowGroup})`,
      );
    } catch (error) {
      if (!(error instanceof StatementError)) throw error;
      await (error.reason.includes(WRAPPED_MARK) ? stage(true) : explain(error, files, where));
    }
  }
  // The members of the row images must be found in every record.
  await stage(where !== undefined && NAMES_IMAGE.test(where));
  return { select: `SELECT *, file_row_number AS place FROM ${readParquet([path])}`, rowGroup };
}
