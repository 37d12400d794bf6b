// Global setup: builds the CLI afresh, into a folder of this test run's own, since several may run at once.
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export default function setup() {
  const root = fileURLToPath(new URL("../..", import.meta.url));
  // Under node_modules, from where the bundle finds its dependencies.
  const cache = join(root, "node_modules", ".cache");
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, "scd2-cli-"));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  try {
    execFileSync(process.execPath, [join(root, "scripts", "build.mjs"), folder], { stdio: "inherit" });
  } catch (error) {
    remove();
    throw error;
  }
  process.env.TEST_SCD2_CLI = join(folder, "cli.js");
  return remove;
}
