// Changes go back to Postgres as text, and are read as the table's rows are. So `columns` and `where` apply to them,
// and each value takes the very path that it takes in a copy.
import { isDeepStrictEqual } from "node:util";
import { quoteName, quoteText, RESERVED_PREFIX } from "../../../../engine/sql.ts";
import { required } from "../../../../errors.ts";
import { formatTime } from "../../../../history/time.ts";
import type { ReadSettings } from "../../../../options/pull.ts";
import type { Run, Stage } from "../../../../run/run.ts";
import { CHANGE_TIME, KEPT, OPERATION, OPERATIONS, POSITIONS, TRANSACTION } from "../../../feeds/changes.ts";
import { type PulledFile, readRows } from "../../read-rows.ts";
import type { Relation } from "../../relation.ts";
import type { Change } from "./changes.ts";
import { type LoggedColumn, UNCHANGED } from "./pgoutput.ts";
import type { PublishedTable } from "./published-table.ts";

/** About how much text one statement carries. */
const BATCH_CHARACTERS = 4 << 20;
const SENT = `${RESERVED_PREFIX}sent`;
const MATCHES = `${RESERVED_PREFIX}matches`;
/** A change is sent as a list: its operation, time, position, step and kept columns, and then its values. */
const FIRST_VALUE = 5;

interface Reading {
  readonly run: Run;
  readonly stage: Stage;
  readonly relation: Relation;
  readonly settings: ReadSettings;
  readonly table: PublishedTable;
  /** Grows with each new start, since positions in another cluster's log may be lower. */
  readonly era: bigint;
}

/** A feed's columns, in SQL that both Postgres and the engine take. */
function feedColumns(era: bigint, [operation, time, position, step]: readonly string[]): string[] {
  return [
    `CAST(${operation} AS TEXT) AS ${OPERATION}`,
    `CAST(${time} AS TIMESTAMPTZ) AS ${CHANGE_TIME}`,
    ...[era, position, step].map((part, index) => `CAST(${part} AS BIGINT) AS ${POSITIONS[index]}`),
    `CAST(${position} AS BIGINT) AS ${TRANSACTION}`,
  ];
}

/** The driver's own quoting builds its result a character at a time, which takes far more memory. */
const quoteLongText = (text: string): string => `E'${text.replaceAll("\\", "\\\\").replaceAll("'", "''")}'`;

/** Select items for the columns that the table has lost. An enum, or a type that is gone too, is read as text. */
async function formerItems({ relation, table }: Reading, former: readonly LoggedColumn[]): Promise<string[]> {
  if (former.length === 0) return [];
  const types = await relation.database.firstRow(
    `SELECT ${former.map(({ type, modifier }) => `coalesce((SELECT format_type(oid, ${modifier}) FROM pg_catalog.pg_type WHERE oid = ${type} AND typtype <> 'e'), 'text')`).join(", ")}`,
  );
  const first = FIRST_VALUE + table.attributes.length;
  return former.map(({ name }, index) => {
    const type = required(types?.[index], "a type's name");
    // A domain may refuse the NULL of a delete, so that is never cast.
    return `(SELECT CAST(sent AS ${type}) FROM (SELECT ${SENT} ->> ${first + index}) AS former (sent) WHERE sent IS NOT NULL) AS ${quoteName(name)}`;
  });
}

/** The line breaks end trailing comments. */
function selectChanges(
  { settings, table, era }: Reading,
  sent: readonly string[],
  withKept: boolean,
  former: readonly string[] = [],
): string {
  const { columns = "*", where = "true" } = settings;
  const part = (index: number): string => `(${SENT} ->> ${index})`;
  const stored = table.attributes.flatMap(({ name, plainType, collation, generated }, index) =>
    generated ? [] : `CAST(${part(FIRST_VALUE + index)} AS ${plainType}) ${collation} AS ${quoteName(name)}`,
  );
  const all = table.attributes.map(({ name, generated }) => `${generated ?? quoteName(name)} AS ${quoteName(name)}`);
  const own = feedColumns(era, [0, 1, 2, 3].map(part));
  if (withKept) own.push(`ARRAY(SELECT jsonb_array_elements_text(${SENT} -> 4)) AS ${KEPT}`);
  const isTruncate = `${part(0)} = '${OPERATIONS.truncate}'`;
  // OFFSET keeps Postgres from working out `columns` for rows that `where` leaves out.
  return `SELECT ${[...former, ...own].join(", ")}, shaped.*
    FROM jsonb_array_elements(${quoteLongText(`[${sent.join(",")}]`)}::jsonb) AS changes (${SENT})
    LEFT JOIN LATERAL (
      SELECT ${columns}\n, true AS ${MATCHES}
      FROM (SELECT ${all.join(", ")} FROM (SELECT ${stored.join(", ")}) AS stored) AS ${quoteName(table.bareName)}
      WHERE NOT ${isTruncate} AND (${where}\n) OFFSET 0
    ) AS shaped ON true
    WHERE ${MATCHES} OR ${isTruncate}`;
}

/** Brings changes to the scratch folder, as at least one Parquet file. */
export async function readChanges(
  reading: Reading,
  changes: AsyncIterable<Change[]> | Iterable<Change[]>,
): Promise<PulledFile[]> {
  const { run, stage, relation, table } = reading;
  const settings = { ...reading.settings, partitionColumn: undefined };
  const described = await relation.database.describe(selectChanges(reading, [], true));
  const feed = described.slice(0, described.findIndex(({ name }) => name === KEPT) + 1);
  const namesOf = table.attributes.map(({ number }) =>
    relation.columns.filter(({ origin }) => origin?.column === number).map(({ name }) => name.toLowerCase()),
  );
  const files: PulledFile[] = [];
  let batch = { sent: [] as string[], characters: 0, hasKept: false };
  let former: readonly LoggedColumn[] = [];

  async function flush(): Promise<void> {
    const items = await formerItems(reading, former);
    const lost = items.length > 0 ? await relation.database.describe(selectChanges(reading, [], false, items)) : [];
    const select = selectChanges(reading, batch.sent, batch.hasKept, items);
    const columns = [
      ...relation.columns,
      ...lost.slice(0, items.length),
      ...feed.filter(({ name }) => batch.hasKept || name !== KEPT),
    ];
    batch = { sent: [], characters: 0, hasKept: false };
    const rows = { ...relation, where: () => `FROM (${select}) AS source` };
    files.push(...(await readRows(run, stage, { relation: rows, settings, columns, filter: "true" })));
  }

  let last = { time: -1n, text: "" };
  for await (const some of changes) {
    for (const { operation, time, position, step, values, former: own = former } of some) {
      if (own !== former && batch.sent.length > 0 && !isDeepStrictEqual(own, former)) await flush();
      former = own;
      if (time !== last.time) last = { time, text: formatTime(time, "timestamptz") };
      const kept = values.includes(UNCHANGED)
        ? [...namesOf, ...former.map(({ name }) => [name.toLowerCase()])]
            .filter((_, index) => values[index] === UNCHANGED)
            .flat()
        : [];
      // In a list, JSON writes a symbol as null.
      const text = JSON.stringify([operation, last.text, String(position), step, kept, ...values]);
      batch.sent.push(text);
      batch.characters += text.length;
      batch.hasKept ||= kept.length > 0;
      if (batch.characters >= BATCH_CHARACTERS || batch.sent.length >= settings.fetchSize) await flush();
    }
  }
  if (batch.sent.length > 0 || files.length === 0) await flush();
  return files;
}

/** Copies the table as changes at a position. One that `replaces` begins with a truncate, which ends the keys it lacks. */
export async function readCopy(
  reading: Reading,
  { time, position }: Pick<Change, "time" | "position">,
  replaces: boolean,
): Promise<PulledFile[]> {
  const { run, stage, relation, settings, era } = reading;
  // Before the transaction that commits at this very position.
  const truncate = { operation: OPERATIONS.truncate, time, position, step: -2, values: [] };
  // Also without one, so that SQL that cannot apply to changes fails on the first run.
  const opening = await readChanges(reading, replaces ? [[truncate]] : []);
  const parts = [replaces ? OPERATIONS.write : OPERATIONS.copy, formatTime(time, "timestamptz"), `${position}`, "-1"];
  const constants = feedColumns(era, parts.map(quoteText));
  const rows = await readRows(run, stage, { relation, settings, columns: relation.columns, filter: "true", constants });
  return [...opening, ...rows];
}
