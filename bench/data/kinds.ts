// A full snapshot and a batch of events for the generated table, each with the history that it must leave.
import { createHash } from "node:crypto";
import { join } from "node:path";
import { quoteText } from "../../src/engine/sql.ts";
import { step } from "../bench.ts";
import { type Dataset, SOURCE_FORMAT } from "./dataset.ts";
import { type Digest, digestOf, OPEN_END } from "./digest.ts";
import { query, readFolder } from "./duck.ts";
import { buildOnce, versionedFolder } from "./workspace.ts";

export const SNAPSHOT_DAY = "2024-02-01";
export const VALUES = ["name", "region", "segment", "balance", "account"];

const COLUMNS = `id, ${VALUES.join(", ")}`;

/** Every key once, 4% of them with the values that the generated increment gives them. */
export async function snapshotSource(data: Dataset): Promise<string> {
  const changed = `(FROM ${await readFolder(data.incr)} WHERE eff_to_dt = ${OPEN_END})`;
  const values = VALUES.map((name) => `coalesce(changed.${name}, first.${name}) AS ${name}`);
  return written(
    data,
    "snapshot",
    `SELECT id, ${values} FROM ${await readFolder(data.init)} AS first LEFT JOIN ${changed} AS changed USING (id)
      ORDER BY hash(-id)`,
  );
}

/**
 * Events in no order. Of a tenth as many as there are keys, about a fifth share a key with another and 9% are of new keys;
 * 5% delete, 5% carry the key's first values, and 2% are up to a year late.
 */
export async function eventsSource(data: Dataset, count: number): Promise<string> {
  const below = (stream: number, limit: number, of = "n"): string => `(hash(${of} * 8 + ${stream}) % ${limit})::BIGINT`;
  const chance = (stream: number, percent: number): string => `${below(stream, 100)} < ${percent}`;
  const id = `1 + ${below(0, Math.floor(data.rows * 1.1), `if(${chance(1, 8)}, n - 1, n)`)}`;
  const second = `if(${chance(2, 2)}, -1 - ${below(3, 365 * 86_400)}, ${below(3, 31 * 86_400)})`;
  return written(
    data,
    `events-${count}`,
    `SELECT event.id, name, region, segment,
      CAST(if(${chance(4, 5)}, balance, ${below(5, 100_000_000)} * 0.01) AS DECIMAL(18, 2)) AS balance, account,
      TIMESTAMP '2024-01-01' + to_seconds(${second}) + to_microseconds(1 + n % 999999) AS happened,
      if(${chance(6, 5)}, 'delete', 'upsert') AS op
    FROM (SELECT n, ${id} AS id FROM range(${count}) AS numbers(n)) AS event
    JOIN ${await readFolder(data.init)} AS first ON first.id = 1 + (event.id - 1) % ${data.rows}
    ORDER BY hash(n)`,
  );
}

/** The initial rows as one event for each key. */
export async function firstEventsSource(data: Dataset): Promise<string> {
  const select = `SELECT ${COLUMNS}, eff_from_dt::TIMESTAMP AS happened, 'upsert' AS op FROM ${await readFolder(data.init)}`;
  return written(data, "first-events", select);
}

async function written(data: Dataset, name: string, select: string): Promise<string> {
  const folder = await versionedFolder(data.dir, name, createHash("sha256").update(select).digest("hex").slice(0, 8));
  await buildOnce(folder, (partial) =>
    step(`make the ${name}`, () =>
      query(`COPY (${select}) TO ${quoteText(join(partial, "rows"))} (${SOURCE_FORMAT}, FILE_SIZE_BYTES '64MB')`),
    ),
  );
  return join(folder, "rows");
}

/** `start` is SQL for when the initial versions began: a peer knows only the time of its first load. */
export async function afterSnapshot(data: Dataset, source: string, start = "eff_from_dt"): Promise<Digest> {
  const [first, later] = [await readFolder(data.init), await readFolder(source)];
  const day = `DATE '${SNAPSHOT_DAY}'`;
  const same = ["id", ...VALUES].map((name) => `first.${name} IS NOT DISTINCT FROM later.${name}`).join(" AND ");
  return expected(
    data,
    `SELECT first.* REPLACE (${start} AS eff_from_dt, if(later.id IS NULL, ${day} - 1, ${OPEN_END}) AS eff_to_dt)
    FROM ${first} AS first LEFT JOIN ${later} AS later ON ${same}
    UNION ALL
    SELECT later.*, ${day}, ${OPEN_END} FROM ${later} AS later ANTI JOIN ${first} AS first ON ${same}`,
  );
}

/** Replays each key from its beginning: a day's last event holds, and one that changes nothing starts no version. */
export async function afterEvents(data: Dataset, source: string): Promise<Digest> {
  const [first, events] = [await readFolder(data.init), await readFolder(source)];
  const state = `struct_pack(${VALUES})`;
  return expected(
    data,
    `WITH everything AS (
      SELECT id, eff_from_dt::TIMESTAMP AS happened, ${state} AS state FROM ${first} AS first SEMI JOIN ${events} USING (id)
      UNION ALL
      SELECT id, happened, if(op = 'delete', NULL, ${state}) FROM ${events}
    ), days AS (
      SELECT id, happened::DATE AS day, arg_max_null(state, happened) AS state FROM everything GROUP BY ALL
    ), changes AS (
      FROM days QUALIFY state IS DISTINCT FROM lag(state) OVER (PARTITION BY id ORDER BY day)
    ), spans AS (
      SELECT *, coalesce(lead(day) OVER (PARTITION BY id ORDER BY day) - 1, ${OPEN_END}) AS last_day FROM changes
    )
    SELECT ${COLUMNS}, eff_from_dt, eff_to_dt FROM ${first} AS first ANTI JOIN ${events} USING (id)
    UNION ALL
    SELECT id, unnest(state), day, last_day FROM spans WHERE state IS NOT NULL`,
  );
}

function expected(data: Dataset, history: string): Promise<Digest> {
  return step("compute the expected history", () => digestOf(`(${history})`, data.columns));
}
