import { execFile } from "node:child_process";
import { cp, mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test } from "vitest";
import { cleanEnv } from "../support/cli.ts";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const MINUTES = 60_000;
const INSTALL = ["--prefer-offline", "--no-audit", "--no-fund"];

const PROGRAM = `
import { check, readTable, Scd2Error } from "scd2-lake";

const result = await check({ table: "level1" });
const status: "passed" | "failed" = result.status;
let rows = 0;
for await (const batch of readTable({ table: "level1", current: true })) rows += batch.numRows;
// @ts-expect-error A level is a number.
const kind = await check({ level: "one" }).catch((error) => error instanceof Scd2Error && error.kind);
console.log(JSON.stringify({ status, rows, kind }));
`;

let folder: string;
let checkout: string;

async function run(cwd: string, command: string, ...args: string[]) {
  // The npm that runs these tests must not lend its project to the ones they start.
  const env = Object.entries(cleanEnv()).filter(
    ([name]) => !/^npm_(package_|lifecycle_|config_local_prefix)/.test(name),
  );
  try {
    return (await promisify(execFile)(command, args, { cwd, env: Object.fromEntries(env) })).stdout;
  } catch (error) {
    const { message, stdout } = error as Error & { stdout: string };
    throw new Error(`${message}\n${stdout}`);
  }
}

beforeAll(async () => {
  folder = await mkdtemp(join(tmpdir(), "scd2-package-"));
  checkout = join(folder, "checkout");
  // What a clone would hold, with today's edits, and no build output.
  const listed = async (...flags: string[]) => (await run(ROOT, "git", "ls-files", "-z", ...flags)).split("\0");
  const deleted = new Set(await listed("--deleted"));
  for (const file of await listed("--cached", "--others", "--exclude-standard")) {
    if (!deleted.has(file)) await cp(join(ROOT, file), join(checkout, file));
  }
  await run(checkout, "git", "init", "--quiet");
  await run(checkout, "git", "add", ".");
  const author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"];
  await run(checkout, "git", ...author, "commit", "--quiet", "--message", "Package");
}, 2 * MINUTES);

afterAll(() => rm(folder, { recursive: true, force: true }), 2 * MINUTES);

async function packed() {
  await run(checkout, "npm", "ci", ...INSTALL);
  const name = (await run(checkout, "npm", "pack", "--silent")).trim().split("\n").at(-1);
  return join(checkout, String(name));
}

test.each([
  ["npm pack", packed],
  ["a git URL", async () => `git+${pathToFileURL(checkout)}`],
])(
  "installed from %s, the demo passes and a typed program uses the library",
  { timeout: 10 * MINUTES },
  async (name, spec) => {
    const project = join(folder, name);
    await mkdir(project);
    await writeFile(join(project, "package.json"), '{ "type": "module", "private": true }');
    await run(project, "npm", "install", await spec(), ...INSTALL);

    expect(await run(project, join(project, "node_modules", ".bin", "scd2"), "demo")).toMatch(
      /Passed: default\.level1/,
    );

    await run(project, join(project, "node_modules", ".bin", "scd2"), "describe", "level1", "--html", "page.html");
    expect(await readFile(join(project, "page.html"), "utf8")).toMatch(/Permission is hereby granted.*Chart\.js v4/s);

    await writeFile(join(project, "program.ts"), PROGRAM);
    const flags = ["--strict", "--module", "nodenext", "--target", "es2022", "--types", "node"];
    await run(project, join(ROOT, "node_modules", ".bin", "tsc"), "program.ts", ...flags);
    expect(JSON.parse(await run(project, process.execPath, "program.js"))).toEqual({
      status: "passed",
      rows: 1_020_000,
      kind: "usage",
    });
  },
);
