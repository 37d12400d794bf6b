// The data of examples/cards at any size: one month of transactions, and three links for every ten of them.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { quoteText } from "../../src/engine/sql.ts";
import { type Bench, PROJECT_DIR, step } from "../bench.ts";
import { query, readFolder } from "./duck.ts";
import { buildOnce, versionedFolder } from "./workspace.ts";

export const EXAMPLE = join(PROJECT_DIR, "examples", "cards");
export const MONTH = { first: "2024-01-01", last: "2024-01-31" } as const;

export interface Cards {
  /** Contenders keep their tables here too. */
  readonly dir: string;
  readonly txn: string;
  readonly links: string;
  /** The digest of the right mart. */
  readonly expected: string;
}

/** The count of a relation's rows, and the sum of their hashes. */
export async function digestMart(relation: string): Promise<string> {
  const row = "concat_ws(' ', epk_id, mcc_code, sum_txn, report_dt)";
  const [result] = await query<{ digest: string }>(
    `SET memory_limit = '8GB'; SELECT count(*) || ' rows, hash ' || sum(hash(${row})) AS digest FROM ${relation}`,
  );
  return result?.digest ?? "";
}

async function writeExpected(folder: string, links: string): Promise<void> {
  const digest = await digestMart(`(
    SELECT epk_id, mcc_code, sum(local_amt) AS sum_txn, last_day(evt_tim) AS report_dt
    FROM ${await readFolder(join(folder, "txn"))}
    JOIN ${await readFolder(join(links, "row_actual_to=9999-12-31"))} ON client_w4_id::VARCHAR = external_system_client_id
    WHERE external_system = 'WAY4' GROUP BY ALL)`);
  await writeFile(join(folder, "expected"), digest);
}

export async function uniformCards(bench: Bench): Promise<Cards> {
  const generator = join(EXAMPLE, "generate.mjs");
  const version = createHash("sha256").update(await readFile(generator));
  const dir = await versionedFolder(bench.dir, `cards${bench.rows}`, version.digest("hex").slice(0, 8));
  const folder = join(dir, "uniform");
  await buildOnce(folder, (partial) =>
    step(`generate ${bench.rows} transactions`, async () => {
      const sizes = ["--facts", `${bench.rows}`, "--links", `${Math.round(bench.rows * 0.3)}`, "--days", "31"];
      await promisify(execFile)(process.execPath, [generator, "--out", partial, ...sizes]);
      await writeExpected(partial, join(partial, "epk_lnk_host_id"));
    }),
  );
  const expected = await readFile(join(folder, "expected"), "utf8");
  return { dir, txn: join(folder, "txn"), links: join(folder, "epk_lnk_host_id"), expected };
}

/** Every other transaction is the first client's, in one merchant category. */
export async function hotCards(uniform: Cards): Promise<Cards> {
  const folder = join(uniform.dir, "hot");
  const hot = (column: string, value: string): string =>
    `CASE WHEN evt_id % 2 = 0 THEN ${value}::DECIMAL(18, 0) ELSE ${column} END AS ${column}`;
  await buildOnce(folder, (partial) =>
    step("give one key half of the transactions", async () => {
      await query(`COPY (
        SELECT * REPLACE (${hot("client_w4_id", "900000000000000000")}, ${hot("mcc_code", "5000")}), evt_tim::DATE AS trx_date
        FROM ${await readFolder(uniform.txn)}
      ) TO ${quoteText(join(partial, "txn"))} (FORMAT parquet, PARTITION_BY trx_date)`);
      await writeExpected(partial, uniform.links);
    }),
  );
  return { ...uniform, txn: join(folder, "txn"), expected: await readFile(join(folder, "expected"), "utf8") };
}
