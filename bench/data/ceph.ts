import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdtemp } from "node:fs/promises";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { CreateBucketCommand, S3Client } from "@aws-sdk/client-s3";
import type { S3Settings } from "../../src/options/s3.ts";
import { PROJECT_DIR, step } from "../bench.ts";
import { remove } from "./workspace.ts";

const SCRIPT = join(PROJECT_DIR, "stand", "ceph.sh");
const [ACCESS_KEY, SECRET_KEY, REGION] = ["benchaccess", "benchsecret", "us-east-1"];
/** A sparse file, so only what is stored takes space. */
const DISK_BYTES = 200 * 2 ** 30;

/** Runs a throwaway Ceph with one empty bucket for as long as `work` takes. */
export async function withCeph<T>(bucket: string, work: (settings: S3Settings) => Promise<T>): Promise<T> {
  // Not under --dir: the folder holds Unix sockets, so its path must be short.
  const dir = await mkdtemp(join(tmpdir(), "scd2-ceph-"));
  const stand = { STAND_ACCESS_KEY: ACCESS_KEY, STAND_SECRET_KEY: SECRET_KEY, STAND_SIZE_BYTES: `${DISK_BYTES}` };
  const script = async (...args: string[]): Promise<string> =>
    (await promisify(execFile)("bash", [SCRIPT, ...args], { env: { ...process.env, ...stand } })).stdout.trim();
  try {
    const endpoint = await step("start Ceph", async () => script("start", dir, `${await freePort()}`));
    const credentials = { accessKeyId: ACCESS_KEY, secretAccessKey: SECRET_KEY };
    const client = new S3Client({ endpoint, region: REGION, forcePathStyle: true, credentials });
    await client.send(new CreateBucketCommand({ Bucket: bucket })).finally(() => client.destroy());
    return await work({ endpoint, region: REGION, pathStyle: true, accessKey: ACCESS_KEY, secretKey: SECRET_KEY });
  } finally {
    await script("stop", dir);
    await remove(dir);
  }
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}
