// Global setup: installs the other engines, and starts Ceph unless SCD2_TEST_S3_ENDPOINT names a server.
import { execFile } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { installPython, installSparkJars } from "../../support/peers.ts";

const CEPH = fileURLToPath(new URL("../../../stand/ceph.sh", import.meta.url));
const KEYS = { STAND_ACCESS_KEY: "interop-access-key", STAND_SECRET_KEY: "interop-secret-key" };
const run = promisify(execFile);

async function requireProgram(program: string, remedy: string) {
  await run("sh", ["-c", 'command -v "$0"', program]).catch(() => {
    throw new Error(`The interop tests need ${program}. ${remedy}`);
  });
}

async function isFree(port: number) {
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
async function freePorts() {
  for (;;) {
    const port = randomInt(20_000, 32_000);
    if ((await isFree(port)) && (await isFree(port + 1))) return port;
  }
}

async function startCeph() {
  for (const program of ["ceph-mon", "ceph-osd", "radosgw", "curl"]) {
    await requireProgram(
      program,
      "Run `apt-get install ceph-mon ceph-osd radosgw curl`, or set SCD2_TEST_S3_ENDPOINT.",
    );
  }
  const dir = await mkdtemp(join(tmpdir(), "scd2-ceph-"));
  const { stdout } = await run(CEPH, ["start", dir, String(await freePorts())], { env: { ...process.env, ...KEYS } });
  process.env.SCD2_TEST_S3_ENDPOINT = stdout.trim();
  process.env.SCD2_TEST_S3_ACCESS_KEY = KEYS.STAND_ACCESS_KEY;
  process.env.SCD2_TEST_S3_SECRET_KEY = KEYS.STAND_SECRET_KEY;
  return async () => {
    await run(CEPH, ["stop", dir]);
    await rm(dir, { recursive: true, force: true });
  };
}

export default async function setup() {
  await requireProgram("java", "Run `apt-get install openjdk-17-jre-headless`.");
  await Promise.all([installPython(), installSparkJars()]);
  return process.env.SCD2_TEST_S3_ENDPOINT ? undefined : startCeph();
}
