// Histories as people have them: many versions a key, over fifteen years. All values come from hashes of the key.
import { createHash } from "node:crypto";
import { join } from "node:path";
import { quoteText } from "../../src/engine/sql.ts";
import { type Bench, step } from "../bench.ts";
import { type Dataset, SOURCE_FORMAT, withDigests } from "./dataset.ts";
import { query } from "./duck.ts";
import { buildOnce, versionedFolder } from "./workspace.ts";

export interface HistoryShape {
  readonly name: string;
  readonly key: readonly string[];
  /** SQL for the key columns of the key numbered `n`. */
  readonly keyColumns: string;
  /** SQL over `n` for how many versions a key has, and their mean. */
  readonly versions: string;
  readonly meanVersions: number;
  /** SQL over `n` and `keys`: the share of the fifteen years that has passed when the key first appears. */
  readonly born: string;
  /** SQL over `n` and `keys`: the chance, in parts of the mean, that the increment changes the key. */
  readonly activity: string;
  readonly timestamps: boolean;
}

const chance = (...seeds: (string | number)[]): string => `((hash(hash(n), ${seeds}) % 1000003) / 1000003)`;

export const EVEN: HistoryShape = {
  name: "even",
  key: ["id"],
  keyColumns: "n + 1 AS id",
  versions: "5",
  meanVersions: 5,
  born: "0",
  activity: "1",
  timestamps: false,
};

export const SKEWED: HistoryShape = {
  name: "skewed",
  key: ["branch", "account"],
  keyColumns: `'branch-' || CAST(floor(40 * pow(${chance(1)}, 3)) AS INTEGER) AS branch,
    'urn:example:account:' || lpad(CAST(n AS VARCHAR), 10, '0') AS account`,
  // A Pareto tail: most keys have one or two versions, and a few have hundreds.
  versions: `CAST(least(500, floor(pow(1 - ${chance(2)}, -0.85))) AS BIGINT)`,
  meanVersions: 4.3,
  born: "0.95 * n / keys",
  activity: "4 * pow(n / keys, 3)",
  timestamps: true,
};

/** The same keys and columns as `EVEN`, but each row open, and started within three years. */
export const ALL_OPEN: HistoryShape = { ...EVEN, name: "open", versions: "1", meanVersions: 1, born: "0.8" };

const DAYS = 15 * 365;

function valueColumns(version: string): string {
  return `'Client ' || hash(n) % 100000 AS name, ['retail', 'premium', 'private', 'business'][1 + CAST(hash(hash(n), ${version}) % 4 AS BIGINT)] AS segment,
    CAST(floor(${chance(version, 3)} * 1000000) / 100 AS DECIMAL(12, 2)) AS balance`;
}

function selects(shape: HistoryShape, rows: number): { init: string; incr: string } {
  const keys = Math.round(rows / shape.meanVersions);
  const ticks = shape.timestamps ? DAYS * 86_400 : DAYS;
  const time = (tick: string): string =>
    shape.timestamps ? `TIMESTAMP '2010-01-01' + to_seconds(${tick})` : `DATE '2010-01-01' + CAST(${tick} AS INTEGER)`;
  const endBefore = (tick: string): string => time(shape.timestamps ? tick : `${tick} - 1`);
  const open = `${shape.timestamps ? "TIMESTAMP" : "DATE"} '5999-12-31'`;
  const row = (version: string, starts: string, ends: string): string =>
    `SELECT ${shape.keyColumns}, ${valueColumns(version)}, ${starts} AS eff_from_dt, ${ends} AS eff_to_dt`;

  const lives = (first: number, count: number): string => `SELECT n, keys, list_sort(list_distinct(
      [CAST(floor(${ticks} * (born + (1 - born) * ${chance("draw", 4)})) AS BIGINT) FOR draw IN range(${shape.versions})]
    )) AS starts FROM (SELECT *, ${shape.born} AS born FROM (SELECT range AS n, ${keys} AS keys FROM range(${first}, ${first + count})))`;
  const init = `${row("version", time("tick"), `coalesce(${endBefore("next_tick")}, ${open})`)} FROM (
    SELECT n, unnest(starts) AS tick, unnest(starts[2:]) AS next_tick, generate_subscripts(starts, 1) AS version
    FROM (${lives(0, keys)}))`;

  // A hundredth of the rows, in the first week after the history: 40% close a version, 40% succeed it, 20% are new keys.
  const changedAt = `${ticks} + CAST(floor(${chance(5)} * ${(7 * ticks) / DAYS}) AS BIGINT)`;
  const changed = `FROM (${lives(0, keys)}) WHERE ${chance(6)} < ${0.004 * shape.meanVersions} * ${shape.activity}`;
  const incr = `${row("len(starts)", time("starts[-1]"), endBefore(changedAt))} ${changed}
    UNION ALL ${row("len(starts) + 1", time(changedAt), open)} ${changed}
    UNION ALL ${row("1", time(changedAt), open)} FROM (${lives(keys, Math.round(rows * 0.002))})`;
  return { init, incr };
}

/** About `rows` versions, and an increment of a hundredth of that. */
export async function longHistory(bench: Bench, rows: number, shape: HistoryShape): Promise<Dataset> {
  const sql = selects(shape, rows);
  const version = createHash("sha256").update(JSON.stringify(sql)).digest("hex").slice(0, 8);
  const dir = await versionedFolder(bench.dir, `level${bench.level}.history.${shape.name}.${rows}`, version);
  const source = join(dir, "source");
  await buildOnce(source, (partial) =>
    step(`make the ${shape.name} history`, async () => {
      for (const [part, select] of Object.entries(sql)) {
        await query(`COPY (${select}) TO ${quoteText(join(partial, part))} (${SOURCE_FORMAT}, FILE_SIZE_BYTES '64MB')`);
      }
    }),
  );
  return withDigests({ dir, source, init: join(source, "init"), incr: join(source, "incr") }, rows, shape.key);
}
