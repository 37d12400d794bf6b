import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["tests/**/*.test.ts"],
    exclude: ["tests/interop/**"],
    globalSetup: ["tests/support/services-setup.ts", "tests/support/build-cli.ts"],
    env: { AWS_EC2_METADATA_DISABLED: "true" },
    // The default leaves a core free, which on two cores doubles the wait.
    maxWorkers: Math.min(8, availableParallelism()),
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
