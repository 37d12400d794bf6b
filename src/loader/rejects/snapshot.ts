// A snapshot closes the keys that it lacks. So a rejected record's key must be known, and its stored row stands in.

import { groupBy } from "../../collections.ts";
import { SOURCE_FILE, SOURCE_ROW } from "../../engine/files.ts";
import { IS_DELETE } from "../../engine/merge.ts";
import { countRows } from "../../engine/session.ts";
import { nameList, quoteName, quoteText } from "../../engine/sql.ts";
import { Scd2Error } from "../../errors.ts";
import { isOpen, openFilter } from "../../history/conditions.ts";
import { findColumn } from "../../history/settings.ts";
import type { Rejected, Rejects } from "../../sources/rejects.ts";
import { MISFIT, type Reading } from "../../sources/typed.ts";
import { type Load, storedTable } from "../context.ts";
import { rejectMisfits, withoutMisfits } from "./misfits.ts";

/** Beyond so many missing keys, a record that is out of line is taken to hide one. */
const MAX_MISSING_KEYS = 100_000;

function refusal({ error }: Rejected, cause: string): Scd2Error {
  return new Scd2Error(
    "refused",
    `The load is refused, and the table is unchanged: ${cause}, so the snapshot could close a key that it holds.\n` +
      `${error.message}\nCorrect that record, or add --keep-missing, which closes no key.`,
  );
}

/** The option with which the stored row cannot stand for a record. */
function obstacle({ options, history, base }: Load): string | undefined {
  if (options.atColumn !== undefined) return "--at-column";
  if (!base) return undefined;
  if (options.backfill) return "--backfill";
  if (options.scope?.some((name) => !findColumn(history.key, name))) return "--scope";
  return options.select === undefined ? undefined : "--select";
}

function isRejected({ records }: Rejects): string {
  const inFiles = [...groupBy(records, ({ location }) => location)].map(
    ([location, each]) => `WHEN ${quoteText(location)} THEN ${SOURCE_ROW} IN (${each.map(({ place }) => place)})`,
  );
  return `(CASE ${SOURCE_FILE} ${inFiles.join(" ")} ELSE false END)`;
}

/** Refuses the load unless each rejected record has a key that can be trusted. `open` is the stored open rows. */
async function expectKeys(load: Load, rejects: Rejects, select: string, open: string): Promise<void> {
  const { engine } = load.run;
  const { key } = load.history;
  const keys = nameList(key);
  const isUnread = [
    ...key.map(({ name }) => `${quoteName(name)} IS NULL`),
    `${MISFIT}."column" IN (${key.map(({ name }) => quoteText(name))})`,
  ].join(" OR ");
  const keyed = await engine.all<{ file: string; place: bigint; stored: boolean }>(`
    SELECT ${SOURCE_FILE} AS file, ${SOURCE_ROW} AS place, ${IS_DELETE} IS NOT NULL AS stored
    FROM (SELECT ${keys}, ${SOURCE_FILE}, ${SOURCE_ROW} FROM (${select})
      WHERE ${isRejected(rejects)} AND (${isUnread}) IS NOT TRUE) AS rejected
    LEFT JOIN (SELECT ${keys}, false AS ${IS_DELETE} FROM (${open})) AS kept USING (${keys})`);
  const stored = new Map(keyed.map((row) => [rejects.find(row.file, Number(row.place)), row.stored]));
  const unread = rejects.records.find((record) => !stored.has(record));
  if (unread) throw refusal(unread, "the key of a rejected record cannot be read");

  const outOfLine = rejects.records.filter(({ mayHide }) => mayHide);
  if (outOfLine.length === 0) return;
  const parts = engine.dialect.list(key.map(({ name }) => `CAST(${quoteName(name)} AS VARCHAR)`));
  const missing = await engine.all<{ parts: string[] }>(`SELECT ${parts} AS parts
    FROM (${open}) AS kept ANTI JOIN (${select}) AS taken USING (${keys}) LIMIT ${MAX_MISSING_KEYS + 1}`);
  const texts = missing.flatMap((row) => row.parts);
  const doubtful = outOfLine.find(
    (record) => missing.length > MAX_MISSING_KEYS || texts.some((text) => record.mayHide?.(text, !!stored.get(record))),
  );
  if (doubtful) throw refusal(doubtful, "a rejected record may be that of a key which the snapshot seems to lack");
}

/** The `selectSource` of a snapshot or of events, without the records that are rejected. */
export async function withoutRejects(load: Load, reading: Reading, selectOf: (as: Reading) => string): Promise<string> {
  const { run, rejects, history, options, target, base } = load;
  if (!rejects) return selectOf(reading);
  // A row names its first misfit only, and one in its key must not hide behind another.
  const isKey = ({ id }: { id: number }): number => Number(history.key.some((field) => field.id === id));
  const select = selectOf({ ...reading, fields: reading.fields.toSorted((a, b) => isKey(b) - isKey(a)) });
  await rejectMisfits(load, select);
  const [first] = rejects.records;
  if (!first || options.kind !== "snapshot" || options.keepMissing) return withoutMisfits(load, select);
  const option = obstacle(load);
  if (option) throw refusal(first, `with ${option}, the key of a rejected record cannot stay as it is`);
  const good = `SELECT * FROM (${select}) WHERE NOT ${isRejected(rejects)}`;
  if (!base) return good;

  const { fields } = target.schema;
  const table = await run.engine.readTable({ ...storedTable(load), fields, filters: [openFilter(history)] });
  const open = `SELECT * FROM (${table.select}) WHERE ${isOpen(history)}`;
  await expectKeys(load, rejects, select, open);
  const keys = nameList(history.key);
  const { name: standIns } = await run.engine.keep(`SELECT * FROM (${open}) AS kept
    SEMI JOIN (SELECT ${keys} FROM (${select}) WHERE ${isRejected(rejects)}) AS rejected USING (${keys})
    ANTI JOIN (${good}) AS taken USING (${keys})`);
  rejects.standIns = await countRows(run.engine, standIns);
  const values = reading.fields.map(({ id, name }) =>
    fields.some((field) => field.id === id) ? quoteName(name) : "NULL",
  );
  const extra = Object.keys(reading.extra ?? {});
  const names = [IS_DELETE, MISFIT, SOURCE_FILE, SOURCE_ROW, ...extra].map((name) => ({ name }));
  return `SELECT ${nameList([...reading.fields, ...names])} FROM (${good})
    UNION ALL SELECT ${[...values, "false", ...names.slice(1).map(() => "NULL")].join(", ")} FROM ${standIns}`;
}
