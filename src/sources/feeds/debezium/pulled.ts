// A database's rows as Debezium's JSON lines. Each row is one record: in one column, or with a column for each member.

import { mapInPool } from "../../../collections.ts";
import type { Session } from "../../../engine/session.ts";
import { quoteName, quoteText, readParquet } from "../../../engine/sql.ts";
import { Scd2Error } from "../../../errors.ts";
import { findColumn } from "../../../history/settings.ts";
import type { SourceFile, SourceListing } from "../../list.ts";
import { type LinesFile, type Scratch, strangeness } from "./lines.ts";

interface Column {
  readonly name: string;
  readonly type: string;
}

interface PulledListing extends SourceListing {
  readonly files: readonly (SourceFile & { readonly localPath: string })[];
}

const ENVELOPE = ["before", "after", "source", "op", "ts_ms", "transaction"];
const WITH_SCHEMA = ["schema", "payload"];
const SAMPLE_ROWS = 100;

export const isPulled = (listing: SourceListing): listing is PulledListing =>
  listing.files.every(({ localPath }) => localPath !== undefined);

/** On one line. What is no JSON gets a control character, so that it cannot pass for a part of some. */
function jsonIn(column: Column): string {
  const text = `CAST(${quoteName(column.name)} AS VARCHAR)`;
  return `CASE WHEN ${text} IS NULL THEN 'null'
    ELSE if(json_valid(${text}), '', chr(1)) || replace(replace(${text}, chr(10), ' '), chr(13), ' ') END`;
}

function recordFrom(columns: readonly Column[], members: readonly string[]): string {
  const parts = members.flatMap((member) => {
    const column = findColumn(columns, member);
    if (!column) return [];
    const name = quoteName(column.name);
    // In a json column the letter has its quotes, and in a text column none.
    const op = `coalesce(CAST(to_json(trim(CAST(${name} AS VARCHAR), '" ')) AS VARCHAR), 'null')`;
    const value = member === "op" ? op : jsonIn(column);
    return member === "ts_ms" && column.type.startsWith("TIMESTAMP")
      ? []
      : [{ name, sql: `'"${member}":' || ${value}` }];
  });
  const isTombstone = parts.map(({ name }) => `${name} IS NULL`).join(" AND ");
  return `if(${isTombstone}, 'null', '{' || ${parts.map(({ sql }) => sql).join(" || ',' || ")} || '}')`;
}

/** SQL for a row's record. */
async function recordIn(session: Session, { location, files }: PulledListing): Promise<string> {
  const rows = readParquet(files.map(({ localPath }) => localPath));
  const columns = await session.all<Column>(
    `SELECT column_name AS name, column_type AS type FROM (DESCRIBE FROM ${rows})`,
  );
  const has = (name: string): boolean => findColumn(columns, name)?.type === "VARCHAR";
  if (["after", "source", "op"].every(has)) return recordFrom(columns, ENVELOPE);
  if (WITH_SCHEMA.every(has)) {
    // A column `schema` may as well name the source's.
    const { wraps } = await session.one<{ wraps: boolean | null }>(
      `SELECT bool_or(prefix(ltrim("schema"), '{')) AS wraps FROM ${rows}`,
    );
    if (wraps) return recordFrom(columns, WITH_SCHEMA);
  }

  const texts = columns.filter(({ type }) => type === "VARCHAR");
  const holders = await mapInPool(texts, 1, async (column) => {
    const name = quoteName(column.name);
    const sample = await session.all<{ text: string }>(
      `SELECT ${name} AS text FROM ${rows} WHERE prefix(ltrim(${name}, ' ' || chr(9) || chr(10) || chr(13)), '{')
        LIMIT ${SAMPLE_ROWS}`,
    );
    return sample.some(({ text }) => strangeness(text) === undefined) ? [column] : [];
  }).then((found) => found.flat());
  // Tombstones alone do not show the column.
  const candidates = holders.length > 0 ? holders : texts;
  const holder = candidates.length === 1 ? candidates[0] : findColumn(candidates, "value");
  if (holder) return jsonIn(holder);
  const { count } = await session.one<{ count: bigint }>(`SELECT count(*) AS count FROM ${rows}`);
  if (Number(count) === 0) return "'null'";
  throw new Scd2Error(
    "refused",
    `No single column of ${location} holds Debezium's records. In columns, name the one that does "value", or give ` +
      `before, after, source and op, as JSON or text. The columns: ${columns.map(({ name }) => name).join(", ")}.`,
  );
}

export async function pulledAsLines(session: Session, listing: PulledListing, scratch: Scratch): Promise<LinesFile[]> {
  const record = await recordIn(session, listing);
  return mapInPool(listing.files, 1, async ({ location, localPath }) => {
    const path = scratch(".jsonl");
    await session.run(`COPY (SELECT ${record} FROM ${readParquet([localPath])})
      TO ${quoteText(path)} (FORMAT csv, HEADER false, QUOTE '', ESCAPE '')`);
    return { location, path };
  });
}
