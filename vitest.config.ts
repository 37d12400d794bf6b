import { readdirSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { defineConfig } from "vitest/config";
import { fastTmpdir } from "./tests/support/fast-tmpdir.ts";

const root = import.meta.dirname;
const all = readdirSync(join(root, "tests"), { recursive: true, encoding: "utf8" })
  .map((path) => `tests/${path.replaceAll("\\", "/")}`)
  .filter((path) => path.endsWith(".test.ts") && !path.startsWith("tests/interop/"));
/** Crashes, races, random inputs and large ones. They would take `npm test` past four minutes. */
const STRESS = {
  faults: ".*",
  loader: "model|sequences|input-sets|partial-events|snapshot-series|large|layout",
  pull: "replication|large",
  sources: "fuzz|saved-files|shortcuts",
  storage: "s3",
  export: "if-exists",
};
const stress = all.filter((path) =>
  Object.entries(STRESS).some(([folder, names]) => new RegExp(`^tests/${folder}/(${names})\\.test`).test(path)),
);
const files = all.filter((path) => !stress.includes(path));
/** A mock takes effect only on modules that are not loaded yet, and would stay for the next file. */
const mocking = files.filter((path) => /\bvi\.(mock|doMock)\(/.test(readFileSync(join(root, path), "utf8")));
/** Among the smallest files and the slowest. Vitest goes by project and then by size, and would leave it to the end. */
const slow = ["tests/cli/tutorial.test.ts"];
const isolated = [...mocking, ...slow];
const shared = files.filter((path) => !isolated.includes(path));

const eachProject = {
  env: { AWS_EC2_METADATA_DISABLED: "true", TMPDIR: fastTmpdir() },
  // A worker often waits for a server or a time limit, so one more than the cores keeps them busy.
  maxWorkers: Math.min(8, availableParallelism() + 1),
  // The work is DuckDB's, so V8's optimising compiler spends more than it saves.
  execArgv: ["--no-opt"],
  testTimeout: 120_000,
  hookTimeout: 120_000,
};

export default defineConfig({
  test: {
    globalSetup: ["tests/support/services-setup.ts", "tests/support/build-cli.ts"],
    projects: [
      { test: { ...eachProject, name: "isolated", include: isolated } },
      // These share their workers: loading and warming up the source anew costs more than most files' tests.
      { test: { ...eachProject, name: "shared", include: shared, isolate: false } },
      { test: { ...eachProject, name: "stress", include: stress } },
    ],
  },
});
