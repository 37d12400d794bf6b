import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

export default defineConfig({
  root: fileURLToPath(new URL("../../..", import.meta.url)),
  test: {
    include: ["tests/interop/trino/*.test.ts"],
    globalSetup: ["tests/support/services-setup.ts"],
    env: { AWS_EC2_METADATA_DISABLED: "true" },
    // The first run downloads the server.
    testTimeout: 1_800_000,
  },
});
