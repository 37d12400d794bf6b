// What only a history's rows can tell: its versions by month, and which columns change.
import type { Table } from "../../catalog/table.ts";
import { pack } from "../../collections.ts";
import { type EngineContext, type Stage, startPart } from "../../engine/context.ts";
import { namingDamage } from "../../engine/damage.ts";
import { bytesOf, inBatches, type LocalFile, rowsOf, suspectsOf } from "../../engine/duckdb/fetch.ts";
import { selectRows } from "../../engine/duckdb/select.ts";
import { narrowColumns } from "../../engine/narrow.ts";
import type { Session } from "../../engine/session.ts";
import { nameList, quoteName } from "../../engine/sql.ts";
import { selectNothing } from "../../engine/types.ts";
import { isOpen, timeAfter } from "../../history/conditions.ts";
import { type History, withoutComputed } from "../../history/settings.ts";
import { currentSchema, currentSnapshot } from "../../iceberg/metadata.ts";
import { planFiles } from "../../iceberg/scan.ts";
import type { Field, ScanFile } from "../../iceberg/types.ts";

export interface Survey {
  readonly open: number;
  readonly closed: number;
  /** How many versions began, and how many gave way, by the number of months since January of the year 0. */
  readonly started: ReadonlyMap<number, number>;
  readonly ended: ReadonlyMap<number, number>;
  readonly changes: Changes;
}

export interface Changes {
  /** One key in this many was read, with all its versions. */
  readonly oneKeyIn: number;
  /** The versions of those keys that follow another. */
  readonly successors: number;
  /** How many of them differ from the one before in each column, most first. */
  readonly columns: readonly { readonly name: string; readonly changes: number }[];
}

/** The sample is sorted, so it is kept to this many values, and this much of the files. */
const SAMPLE_VALUES = 2_000_000;
const SAMPLE_BYTES = 32 << 20;

/** Bounds the position deletes that one statement holds. */
const BATCH_ROWS = 8_000_000;

async function* inSmallBatches(run: EngineContext, files: readonly ScanFile[]): AsyncIterable<readonly LocalFile[]> {
  for await (const fetched of inBatches(run, files)) yield* pack(fetched, ({ file }) => file.record_count, BATCH_ROWS);
}

/** Reads every file once, a batch at a time. */
export async function survey(run: EngineContext, stage: Stage, { metadata }: Table, history: History): Promise<Survey> {
  const { fields } = currentSchema(metadata);
  const files = await planFiles(run.storage, metadata, currentSnapshot(metadata));
  const oneKeyIn = Math.ceil(
    Math.max(1, (rowsOf(files) * fields.length) / SAMPLE_VALUES, bytesOf(files) / SAMPLE_BYTES),
  );
  const session = await run.duckdb.session();
  const [started, ended] = [new Map<number, number>(), new Map<number, number>()];
  const counts = { open: 0, closed: 0 };
  stage.expect(rowsOf(files));
  await session.run(`CREATE TABLE sampled AS ${selectNothing(fields, false)}`);

  for await (const batch of inSmallBatches(run, files)) {
    const done = startPart(stage);
    const rows = await selectRows(session, metadata, fields, batch);
    await namingDamage(session, suspectsOf(batch), async () => {
      for (const { first, last, open, versions } of await countByMonths(session, history, rows)) {
        counts[open ? "open" : "closed"] += versions;
        if (first !== null) started.set(first, (started.get(first) ?? 0) + versions);
        if (last !== null) ended.set(last, (ended.get(last) ?? 0) + versions);
      }
      await session.run(`INSERT INTO sampled FROM (${rows}) WHERE hash(${nameList(history.key)}) % ${oneKeyIn} = 0`);
    });
    done(`${batch.length} files`, rowsOf(batch), bytesOf(batch));
  }
  const structural = new Set(narrowColumns(history).map(({ id }) => id));
  const values = withoutComputed(fields, history).filter(({ id }) => !structural.has(id));
  return { ...counts, started, ended, changes: { oneKeyIn, ...(await countChanges(session, history, values)) } };
}

interface MonthPair {
  readonly first: number | null;
  readonly last: number | null;
  readonly open: boolean;
  readonly versions: number;
}

function countByMonths(session: Session, history: History, rows: string): Promise<MonthPair[]> {
  const monthOf = (time: string): string => {
    const local = history.timeType === "timestamptz" ? session.dialect.localTime(time, history.timeZone) : time;
    return `CAST(year(${local}) * 12 + month(${local}) - 1 AS INTEGER)`;
  };
  const stops = timeAfter(history, quoteName(history.validTo.name));
  return session.all(`SELECT first, last, open, CAST(count(*) AS DOUBLE) AS versions
    FROM (
      SELECT ${monthOf(quoteName(history.validFrom.name))}, if(${isOpen(history)}, NULL, ${monthOf(stops)}), ${isOpen(history)}
      FROM (${rows})
    ) AS months(first, last, open)
    GROUP BY ALL`);
}

async function countChanges(
  session: Session,
  history: History,
  values: readonly Field[],
): Promise<Omit<Changes, "oneKeyIn">> {
  const names = values.map(({ name }) => quoteName(name));
  const differs = names.map((name) => `${name} IS DISTINCT FROM lag(${name}) OVER versions`);
  const flags = values.map((_, index) => `differs${index}`);
  const { counts } = await session.one<{ counts: bigint[] }>(`
    SELECT [${["count(*)", ...flags.map((flag) => `count(*) FILTER (${flag})`)].join(", ")}] AS counts
    FROM (
      SELECT ${["row_number() OVER versions", ...differs].join(", ")} FROM sampled
      WINDOW versions AS (PARTITION BY ${nameList(history.key)} ORDER BY ${quoteName(history.validFrom.name)})
    ) AS compared(${["place", ...flags].join(", ")})
    WHERE place > 1`);
  const columns = values.map(({ name }, index) => ({ name, changes: Number(counts[index + 1]) }));
  return { successors: Number(counts[0]), columns: columns.sort((a, b) => b.changes - a.changes) };
}
