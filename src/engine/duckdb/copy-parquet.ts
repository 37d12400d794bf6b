// The engine's dictionaries take -0.0 and 0.0 for one value, and give every zero the sign of the first.
import { rm } from "node:fs/promises";
import type { Row, Session } from "../engine.ts";
import { StatementError } from "../session.ts";
import { quoteName, quoteText } from "../sql.ts";

const NEGATIVE_ZERO = "scd2 met a negative zero";
const DICTIONARY = /,\s*DICTIONARY_SIZE_LIMIT \d+/;

export interface ParquetCopy {
  readonly select: string;
  /** A file or folder that does not exist yet. */
  readonly path: string;
  /** Options of COPY, from `FORMAT parquet` on. */
  readonly options: string;
  /** False saves a look at the select's types. */
  readonly mayHoldFloats?: boolean;
}

export function holdsFloats(sqlType: string): boolean {
  return /\b(FLOAT|DOUBLE)\b/.test(sqlType);
}

/** Writes rows as Parquet, and returns what COPY does. It starts again without dictionaries at a negative zero. */
export async function copyParquet<T = Row>(session: Session, copy: ParquetCopy): Promise<T[]> {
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
