// The stand's script, with a stand-in for the minio binary.
import { readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { startMinio } from "../../stand/s3-servers.ts";
import { newLake } from "../support/lake.ts";

afterEach(() => void vi.unstubAllEnvs());

async function standIn(program) {
  const { dir } = await newLake();
  writeFileSync(join(dir, "minio"), `#!${process.execPath}\n${program}`, { mode: 0o755 });
  vi.stubEnv("PATH", `${dir}:${process.env.PATH}`);
  return dir;
}

test("starts the binary of the path on loopback, with its update check off, and stops it", async () => {
  const dir = await standIn(`
    const [host, port] = process.argv[process.argv.indexOf("--address") + 1].split(":");
    require("node:fs").writeFileSync(__dirname + "/seen.json", JSON.stringify({ host, env: process.env }));
    require("node:http").createServer((_, response) => response.end()).listen(port, "127.0.0.1");`);
  vi.stubEnv("MINIO_VOLUMES", "/elsewhere");
  const { endpoint, accessKey, stop } = await startMinio();
  await stop();
  const { host, env } = JSON.parse(readFileSync(join(dir, "seen.json"), "utf8"));
  expect([host, env.MINIO_UPDATE, env.MINIO_ROOT_USER, env.MINIO_VOLUMES]).toEqual([
    "127.0.0.1",
    "off",
    accessKey,
    undefined,
  ]);
  await expect(fetch(endpoint)).rejects.toThrow();
});

test("says when there is no binary, or why it ended", async () => {
  const dir = await standIn('console.error("no room"); process.exit(1);');
  await expect(startMinio()).rejects.toThrow(/minio exited.*no room/s);
  rmSync(join(dir, "minio"));
  symlinkSync("/bin/sh", join(dir, "sh"));
  vi.stubEnv("PATH", dir);
  await expect(startMinio()).rejects.toThrow(/minio is not installed. scd2 does not ship it/);
});
