import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

export default defineConfig({
  root: fileURLToPath(new URL("../..", import.meta.url)),
  test: {
    include: [
      "tests/interop/*.test.ts",
      "tests/behaviour/*.test.ts",
      "tests/{storage,catalog}/contract.test.ts",
      "tests/faults/races.test.ts",
    ],
    globalSetup: ["tests/interop/support/setup.ts", "tests/support/services-setup.ts", "tests/support/build-cli.ts"],
    env: { AWS_EC2_METADATA_DISABLED: "true", SCD2_TEST_ENGINE: "spark", SCD2_TEST_CATALOG: "rest" },
    // Each worker starts one JVM for all its files, and a JVM keeps one core busy.
    maxWorkers: 2,
    isolate: false,
    testTimeout: 240_000,
    hookTimeout: 120_000,
  },
});
