// Throwaway S3 servers with no buckets, on free ports.
import { execFile } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { requireProgram } from "./peers.ts";
import type { S3Server } from "./s3.ts";

const run = promisify(execFile);

export interface StartedS3 extends S3Server {
  /** Also deletes its data. */
  stop(): Promise<void>;
}

async function isFree(port: number): Promise<boolean> {
  const server = createServer().listen(port, "127.0.0.1");
  try {
    await once(server, "listening");
  } catch {
    return false;
  }
  await new Promise((resolve) => server.close(resolve));
  return true;
}

/** Ceph takes a run of ports. These lie below the range that the system hands out to clients. */
async function freePorts(): Promise<number> {
  for (;;) {
    const port = randomInt(20_000, 32_000);
    if ((await isFree(port)) && (await isFree(port + 1))) return port;
  }
}

/** Its disk is a sparse file, so only what is stored takes space. */
export async function startCeph(diskBytes?: number): Promise<StartedS3> {
  for (const program of ["ceph-mon", "ceph-osd", "radosgw", "curl"]) {
    await requireProgram(program, "Run `apt-get install ceph-mon ceph-osd radosgw curl`.");
  }
  return startScript("ceph", diskBytes === undefined ? {} : { STAND_SIZE_BYTES: String(diskBytes) });
}

/** The `minio` binary of the path. */
export async function startMinio(): Promise<StartedS3> {
  await requireProgram(
    "minio",
    "scd2 does not ship it: put MinIO's server on the path, or leave out --minio for Ceph.",
  );
  return startScript("minio", {});
}

async function startScript(name: string, settings: NodeJS.ProcessEnv): Promise<StartedS3> {
  const script = fileURLToPath(new URL(`${name}.sh`, import.meta.url));
  const [accessKey, secretKey] = ["standaccess", "standsecret"];
  // Ceph's folder holds Unix sockets, so its path must be short.
  const dir = await mkdtemp(join(tmpdir(), `scd2-${name}-`));
  const env = { ...process.env, STAND_ACCESS_KEY: accessKey, STAND_SECRET_KEY: secretKey, ...settings };
  const stop = async (): Promise<void> => {
    await run(script, ["stop", dir]);
    await rm(dir, { recursive: true, force: true });
  };
  try {
    const { stdout } = await run(script, ["start", dir, String(await freePorts())], { env });
    return { endpoint: stdout.trim(), region: "us-east-1", accessKey, secretKey, stop };
  } catch (error) {
    // The failure to start is the one to tell of.
    await stop().catch(() => {});
    throw error;
  }
}
