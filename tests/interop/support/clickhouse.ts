import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { installChdb } from "../../../stand/peers.ts";

const FRONT = fileURLToPath(new URL("clickhouse-front.mjs", import.meta.url));

export interface ClickHouse {
  /** For a `[pull.NAME]` section. */
  readonly uri: string;
  /** Runs statements, and returns the result as tab-separated text. */
  sql(text: string): Promise<string>;
  stop(): Promise<void>;
}

/** The ClickHouse engine, as chdb, behind a loopback HTTP front. */
export async function startClickHouse(): Promise<ClickHouse> {
  const installed = await installChdb();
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
