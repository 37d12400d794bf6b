// npm run stand -- start DIR [--minio] | stop DIR. A process in the background owns the servers, and stops them.
import { fork } from "node:child_process";
import { once } from "node:events";
import { openSync } from "node:fs";
import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { startCeph, startMinio } from "../s3-servers.ts";
import { startStand } from "./stand.ts";

const given = process.argv.slice(2);
const flags: string[] = given.filter((word) => word === "--minio");
const [action, folder, unknown] = given.filter((word) => !flags.includes(word));
const dir = resolve(folder ?? "");
const pidFile = join(dir, "stand.pid");

function fail(message: string): never {
  console.error(message);
  process.exit(1);
}

/** Undefined if it has ended, also where its id has passed to another process. */
async function owner(): Promise<number | undefined> {
  const pid = Number(await readFile(pidFile, "utf8").catch(() => "0"));
  const command = await readFile(`/proc/${pid}/cmdline`, "utf8").catch(() => "");
  return command.endsWith(`\0serve\0${dir}\0`) ? pid : undefined;
}

async function start(): Promise<void> {
  if (await owner()) fail(`A stand is running in ${dir} already.`);
  await mkdir(dir, { recursive: true });
  const log = join(dir, "stand.log");
  const output = openSync(log, "w");
  const child = fork(fileURLToPath(import.meta.url), [...flags, "serve", dir], {
    detached: true,
    stdio: ["ignore", output, output, "ipc"],
  });
  const [config] = await Promise.race([once(child, "message"), once(child, "exit").then(() => [])]);
  if (!config) fail(await readFile(log, "utf8"));
  child.disconnect();
  child.unref();
  console.log(`The stand is up. Its settings are in ${config}`);
}

async function serve(): Promise<void> {
  const told = once(process, "SIGTERM");
  await writeFile(pidFile, String(process.pid));
  const stand = await startStand(dir, flags.length > 0 ? startMinio : startCeph).catch((error: Error) =>
    fail(error.message),
  );
  if (process.connected) process.send?.(stand.config);
  await told;
  await stand.stop();
  await rm(pidFile);
}

async function stop(): Promise<void> {
  process.kill((await owner()) ?? fail(`No stand is running in ${dir}.`), "SIGTERM");
  while (await owner()) await setTimeout(100);
}

const run = new Map(Object.entries({ start, serve, stop })).get(action ?? "");
if (!run || !folder || unknown) fail("Usage: npm run stand -- start DIR [--minio] | stop DIR");
await run();
