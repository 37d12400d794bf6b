import { rm } from "node:fs/promises";
import type { EngineContext } from "../context.ts";
import { type Session, StatementError } from "../session.ts";
import { quoteName, quoteText } from "../sql.ts";

/** The engine's dictionaries take -0.0 and 0.0 for one value, and give every zero the sign of the first. */
const NEGATIVE_ZERO = "scd2 met a negative zero";
const DICTIONARY = /,\s*DICTIONARY_SIZE_LIMIT \d+/;

interface ParquetCopy {
  readonly select: string;
  /** A file or folder that does not exist yet. */
  readonly path: string;
  /** Options of COPY, from `FORMAT parquet` on. */
  readonly options: string;
  /** False saves a look at the select's types. */
  readonly mayHoldFloats?: boolean;
}

/** What COPY returns for each file with RETURN_STATS. */
interface WrittenFile {
  readonly filename: string;
  readonly count: bigint;
  readonly file_size_bytes: bigint;
  readonly column_statistics: Entries<Entries<string>>;
  readonly partition_keys: Entries<string> | null;
}

export type Entries<V> = readonly { readonly key: string; readonly value: V }[];

export function holdsFloats(sqlType: string): boolean {
  return /\b(FLOAT|DOUBLE)\b/.test(sqlType);
}

/** Writes rows as Parquet, and returns what COPY does. It starts again without dictionaries at a negative zero. */
export async function copyParquet<T = WrittenFile>(session: Session, copy: ParquetCopy): Promise<T[]> {
  const { select, path, options, mayHoldFloats = true } = copy;
  const write = (rows: string, how: string): Promise<T[]> =>
    session.all<T>(`COPY (${rows}) TO ${quoteText(path)} (${how})`);
  const writePlain = (): Promise<T[]> => write(select, `${options.replace(DICTIONARY, "")}, DICTIONARY_SIZE_LIMIT 0`);

  const columns = mayHoldFloats
    ? await session.all<{ column_name: string; column_type: string }>(`DESCRIBE SELECT * FROM (${select})`)
    : [];
  const floats = columns.filter((column) => holdsFloats(column.column_type));
  if (floats.length === 0) return write(select, options);
  // Inside lists and structs, the search would cost more than dictionaries save.
  if (floats.some((column) => !/^(FLOAT|DOUBLE)$/.test(column.column_type))) return writePlain();
  const guarded = floats
    .map((column) => quoteName(column.column_name))
    .map(
      (name) => `CASE WHEN ${name} = 0 AND signbit(${name}) THEN error('${NEGATIVE_ZERO}') ELSE ${name} END AS ${name}`,
    );
  try {
    return await write(`SELECT * REPLACE (${guarded.join(", ")}) FROM (${select})`, options);
  } catch (error) {
    if (!(error instanceof StatementError && error.reason.includes(NEGATIVE_ZERO))) throw error;
    await rm(path, { recursive: true, force: true });
    return writePlain();
  }
}

/** Keeping rows in order would cost memory and a thread, and nothing here needs it. */
export async function inAnyOrder<T>(
  run: EngineContext,
  work: (session: Session) => Promise<T>,
  settings = "",
): Promise<T> {
  const session = await run.duckdb.session();
  await session.run(`SET preserve_insertion_order = false; ${settings}`);
  try {
    return await work(session);
  } finally {
    // It fails only if the run was stopped, and must not hide why.
    await session.run("SET preserve_insertion_order = true; SET disabled_optimizers = ''").catch(() => undefined);
  }
}

export async function copyToScratch(
  run: EngineContext,
  select: string,
  codec: "zstd" | "lz4",
  settings = "",
): Promise<string> {
  const path = run.scratchPath(".parquet");
  const level = codec === "zstd" ? "COMPRESSION_LEVEL 1," : "";
  const options = `FORMAT parquet, COMPRESSION ${codec}, ${level}
    DICTIONARY_SIZE_LIMIT 2048, WRITE_BLOOM_FILTER false, ROW_GROUP_SIZE_BYTES '16MB'`;
  await inAnyOrder(run, (session) => copyParquet(session, { select, path, options }), settings).catch(
    async (error: unknown) => {
      await rm(path, { force: true });
      throw error;
    },
  );
  return path;
}
