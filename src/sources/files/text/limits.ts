import { messageOf, Scd2Error } from "../../../errors.ts";

/** A CSV record with its quoted line breaks, a JSON record, or a row of a sheet. */
export const MAX_RECORD_CHARACTERS = 8_000_000;
/** The start of a text, by which its format and dialect are told. */
export const SAMPLE_CHARACTERS = 64_000;
/** A column that starts with words is text, whatever follows. */
export const SAMPLE_ROWS = 2048;
/** The engine takes one piece of a source while the next is read. */
export const PIECE_CHARACTERS = 32e6;
/** The types of later pieces are foreseen from the first. */
export const FIRST_PIECE_CHARACTERS = 2e6;
/** With less to follow, a second planning costs more than it saves. */
export const MIN_FORECAST_CHARACTERS = 2e6;
export const CHUNK_BYTES: number = 256 << 10;
export const MAX_COLUMNS = 2000;
export const MAX_NESTING = 32;

export const HIVE_DELIMITER = "\x01";

/** Where a row is, as the user's editor counts. */
export type Unit = "line" | "row" | "record";

export function faultAt(location: string, unit: Unit, place: number, problem: string): Scd2Error {
  return new Scd2Error("refused", `The file ${location}, ${unit} ${place}, ${problem}`);
}

export function damaged(noun: string, location: string, reason: unknown): Scd2Error {
  if (reason instanceof Scd2Error) return reason;
  const message = `The ${noun} ${location} is damaged. Replace it with a whole copy. (${messageOf(reason)})`;
  return new Scd2Error("refused", message);
}

export const TOO_LONG = `is longer than the limit of ${MAX_RECORD_CHARACTERS / 1e6} million characters.`;
export const TOO_WIDE = `has more than the limit of ${MAX_COLUMNS} columns.`;

const SHOWN_CHARACTERS = 200;

export function shown(value: string): string {
  return JSON.stringify(value.length > SHOWN_CHARACTERS ? `${value.slice(0, SHOWN_CHARACTERS)}…` : value);
}
