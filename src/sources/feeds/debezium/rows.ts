// Decodes the staged changes of one layout into a Parquet file.

import { copyParquet, holdsFloats } from "../../../engine/duckdb/copy-parquet.ts";
import { type Session, StatementError } from "../../../engine/session.ts";
import { quoteName, quoteText, RESERVED_PREFIX } from "../../../engine/sql.ts";
import { type SourceHints, sameName } from "../../hints.ts";
import { CHANGE_TIME, KEPT, OPERATION, OPERATIONS, POSITIONS, TRANSACTION } from "../changes.ts";
import type { Column } from "./columns.ts";
import { SCRATCH_FORMAT } from "./envelope.ts";
import { membersOf } from "./forms.ts";
import { byOwnKey, ENVELOPE } from "./keys.ts";
import { rejectMisfits } from "./misfits.ts";
import { isAmong, mayBeUnavailable, placeholders } from "./placeholder.ts";
import type { Survey } from "./survey.ts";
import { decodeValue } from "./values.ts";

/** A row's file, counted from 0, and its record's place among those of all files. */
export const FILE = `${RESERVED_PREFIX}file_number`;
export const PLACE = `${RESERVED_PREFIX}place`;

const MISFIT_MARK = "scd2 met a value that it cannot decode";

export interface Decoding {
  /** A SELECT of staged changes. */
  readonly changes: string;
  readonly columns: readonly Column[];
  /** The SQL type of each column of all layouts, by name. */
  readonly types: ReadonlyMap<string, string>;
  readonly hints: SourceHints;
}

/** Has `textN`, `keptN` and `valueN` for each column, and `misfit`: the N of the first that cannot be decoded. */
function decodedRows(decoding: Decoding): string {
  const { columns, hints } = decoding;
  const each = (sql: (column: Column, index: number) => string): string =>
    columns.map((column, index) => `, ${sql(column, index)}`).join("");
  const unavailable = placeholders(hints.options?.unchangedMarker);
  const isKept = ({ name, encoding }: Column, index: number): string => {
    const isPlaceholder = isAmong(`text${index}`, unavailable);
    const isAbsent = hints.options?.keepPrevious ? `NOT list_contains(json_keys(image), ${quoteText(name)})` : "false";
    return `CASE WHEN text${index} IS NULL THEN coalesce(${isAbsent}, false) ELSE ${mayBeUnavailable(encoding) ? isPlaceholder : "false"} END`;
  };
  const names = columns.map(({ name }) => name);
  const members = `SELECT *, ${names.length > 0 ? membersOf("image", names, "VARCHAR") : "NULL"} AS members FROM (${decoding.changes})`;
  const texts = `SELECT ${ENVELOPE}, image ${each(({ name }, index) => `members[${quoteText(name)}] AS text${index}`)} FROM (${members})`;
  const marked = `SELECT * ${each((column, index) => `${isKept(column, index)} AS kept${index}`)} FROM (${texts})`;
  const values = each(
    (column, index) =>
      `if(kept${index}, NULL, ${decodeValue(`text${index}`, column.encoding, column).value}) AS value${index}`,
  );
  const misfits = columns.map(({ isUnused, isKey }, index) => {
    const isUnread = `text${index} IS NOT NULL AND NOT kept${index}`;
    // Beside its key, a delete may hold zeros and empty texts for what it lacks. --select may fill a key in.
    const isFault = !isKey
      ? `op <> 'd' AND ${isUnread}`
      : hints.options?.select
        ? isUnread
        : `op <> 't' AND NOT kept${index}`;
    return isUnused ? "" : `WHEN value${index} IS NULL AND ${isFault} THEN ${index}`;
  });
  return `SELECT *, CASE WHEN false THEN 0 ${misfits.join(" ")} END AS misfit FROM (SELECT * ${values} FROM (${marked}))`;
}

function selectEvents(decoding: Decoding): string {
  const { columns, types, hints } = decoding;
  const values = [...types].map(([name, type]) => {
    const index = columns.findIndex((column) => sameName(column.name, name));
    return `CAST(${index < 0 ? "NULL" : `value${index}`} AS ${type}) AS ${quoteName(name)}, `;
  });
  const kept = [...types.keys()].flatMap((name) => {
    const index = columns.findIndex((column) => sameName(column.name, name));
    return index >= 0 || hints.options?.keepPrevious ? [{ name, is: index < 0 ? "true" : `kept${index}` }] : [];
  });
  const names = kept.map(({ name, is }) => `if(${is}, ${quoteText(name.toLowerCase())}, NULL)`);
  const keeps = `op IN ('c', 'u', 'r') AND (${kept.map(({ is }) => is).join(" OR ") || "false"})`;
  return `SELECT ${values.join("")}
      CASE WHEN misfit IS NOT NULL THEN error('${MISFIT_MARK}') WHEN op IN ('c', 'u') THEN '${OPERATIONS.write}'
        WHEN op = 'r' THEN '${OPERATIONS.copy}' WHEN op = 'd' THEN '${OPERATIONS.delete}' ELSE '${OPERATIONS.truncate}' END AS ${OPERATION},
      make_timestamptz(micros) AS ${CHANGE_TIME}, position1 AS ${POSITIONS[0]}, position2 AS ${POSITIONS[1]},
      "transaction" AS ${TRANSACTION},
      CAST(if(${keeps}, list_filter([${names.join(", ")}], lambda name: name IS NOT NULL), []) AS VARCHAR[]) AS ${KEPT},
      file AS ${FILE}, place AS ${PLACE}
    FROM (${decodedRows(decoding)})`;
}

export async function writeEvents(
  session: Session,
  decoding: Decoding,
  survey: Survey,
  { path, rowGroup }: { path: string; rowGroup: number },
): Promise<void> {
  const write = (changes: string): Promise<unknown> =>
    copyParquet(session, {
      select: selectEvents({ ...decoding, changes }),
      path,
      options: `${SCRATCH_FORMAT}, ROW_GROUP_SIZE ${rowGroup}`,
      mayHoldFloats: [...decoding.types.values()].some(holdsFloats),
    });
  const { columns, hints } = decoding;
  const changes = await byOwnKey(session, decoding.changes, columns, hints);
  try {
    await write(changes);
  } catch (error) {
    if (!(error instanceof StatementError && error.reason.includes(MISFIT_MARK))) throw error;
    const rejected = await rejectMisfits(session, decodedRows({ ...decoding, changes }), columns, survey, hints);
    await write(`SELECT * FROM (${changes}) WHERE place NOT IN (${rejected.join(", ")})`);
  }
}
