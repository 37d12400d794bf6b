import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cached, run } from "../../../stand/peers.ts";

const CHDB = "chdb@3.4.0";
const FRONT = fileURLToPath(new URL("clickhouse-front.mjs", import.meta.url));

export interface ClickHouse {
  /** For a `[pull.NAME]` section. */
  readonly uri: string;
  /** Runs statements, and returns the result as tab-separated text. */
  sql(text: string): Promise<string>;
  stop(): Promise<void>;
}

/** The ClickHouse engine, as chdb, behind a loopback HTTP front. At 550 MB it is installed only when first needed. */
export async function startClickHouse(): Promise<ClickHouse> {
  const installed = await cached("chdb", [CHDB], async (dir) => {
    await writeFile(join(dir, "package.json"), '{ "private": true }\n');
    await run("npm", ["install", "--prefix", dir, "--no-audit", "--no-fund", "--ignore-scripts", CHDB], dir);
  });
  const data = await mkdtemp(join(tmpdir(), "scd2-clickhouse-"));
  const child = spawn(process.execPath, [FRONT, installed, data], { stdio: ["pipe", "pipe", "inherit"] });
  const exited = once(child, "exit");
  const failed = exited.then(() => Promise.reject(new Error("ClickHouse did not start.")));
  const [line] = await Promise.race([once(child.stdout, "data"), failed]);
  const server = `127.0.0.1:${Number(line)}`;
  return {
    uri: `clickhouse://${server}/default`,
    async sql(text) {
      const response = await fetch(`http://${server}/`, { method: "POST", body: text });
      if (!response.ok) throw new Error(await response.text());
      return response.text();
    },
    async stop() {
      child.stdin.end();
      await exited;
      await rm(data, { recursive: true, force: true });
    },
  };
}
