// dlt and dbt, which derive a history from full snapshots and keep it in a DuckDB file.
import { createHash } from "node:crypto";
import { cp, readFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { quoteText } from "../../src/engine/sql.ts";
import { cached, run } from "../../stand/peers.ts";
import { type Bench, type Sample, step } from "../bench.ts";
import type { Dataset } from "../data/dataset.ts";
import { type Digest, digestSql, expectDigest, OPEN_END, sumDigests } from "../data/digest.ts";
import { query } from "../data/duck.ts";
import { SNAPSHOT_DAY, VALUES } from "../data/kinds.ts";
import { buildOnce, remove, versionedFolder, Workspace } from "../data/workspace.ts";
import { measure } from "../measure.ts";

/** dbt-core 1.12 cannot be installed from the package index alone. */
export const SNAPSHOT_PEERS = { dlt: "1.31.0", dbt: "1.11.16" } as const;
export type SnapshotPeer = keyof typeof SNAPSHOT_PEERS;

/** When the peers take their first snapshot. */
export const FIRST_DAY = "2024-01-01";

const SCRIPT = fileURLToPath(new URL("snapshot_jobs.py", import.meta.url));
const PACKAGES = [
  `dlt[duckdb,parquet]==${SNAPSHOT_PEERS.dlt}`,
  `dbt-core==${SNAPSHOT_PEERS.dbt}`,
  "dbt-duckdb==1.11.1",
  "duckdb==1.5.6",
];

async function installPeers(): Promise<string> {
  const venv = await cached("snapshot-peers", PACKAGES, async (dir) => {
    await run("python3", ["-m", "venv", dir], dir);
    await run(join(dir, "bin", "python"), ["-m", "pip", "install", "--quiet", ...PACKAGES], dir);
  });
  return join(venv, "bin", "python");
}

/** Times the second snapshot. Each peer has loaded the initial rows as its first. */
export async function snapshotPeer(
  bench: Bench,
  data: Dataset,
  tool: SnapshotPeer,
  source: string,
  expected: Digest,
): Promise<Sample> {
  const python = await installPeers();
  const version = createHash("sha256").update(python + (await readFile(SCRIPT, "utf8")));
  const root = await versionedFolder(data.dir, tool, version.digest("hex").slice(0, 8));
  const workspace = new Workspace(root);
  const [folder, initial] = [workspace.live, join(root, "initial")];
  const database = join(folder, "warehouse.duckdb");
  async function load(from: string, at: string): Promise<Sample> {
    const task = { tool, folder, database, at, source: join(from, "*.parquet"), values: VALUES, cores: bench.cores };
    const { sample, stdout } = await measure(python, ["-B", SCRIPT, JSON.stringify(task)]);
    return { ...sample, facts: JSON.parse(stdout.trim().split("\n").at(-1) ?? "") };
  }

  // Copies, not links: these files change in place.
  await buildOnce(initial, async (partial) => {
    await workspace.clear();
    await step(`prepare ${tool}'s table`, () => load(data.init, FIRST_DAY));
    await cp(folder, partial, { recursive: true });
  });
  await workspace.clear();
  await cp(initial, folder, { recursive: true });
  const sample = await load(source, SNAPSHOT_DAY);
  expectDigest(await digestHistory(database, data), expected);
  await remove(folder);
  return sample;
}

/** Their ends are exclusive times, and NULL while a version is open. */
async function digestHistory(database: string, { columns }: Dataset): Promise<Digest> {
  return sumDigests(
    await query<Digest>(`
      SET TimeZone = 'UTC';
      ATTACH ${quoteText(database)} AS peer (READ_ONLY);
      SELECT ${digestSql(columns)} FROM (
        SELECT *, valid_from::DATE AS eff_from_dt, coalesce(valid_to::DATE - 1, ${OPEN_END}) AS eff_to_dt
        FROM peer.bench.history
      )`),
  );
}
