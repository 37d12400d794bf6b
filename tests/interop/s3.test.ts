import { expect, test } from "vitest";
import { runCli } from "../support/cli.ts";
import { ANN_MOVES, INITIAL, select } from "./support/clients.ts";
import { sharedLake, TABLE } from "./support/shared-lake.ts";

test("a server that checks signatures refuses a wrong secret, which is never printed", async () => {
  const lake = await sharedLake();
  const { metadataLocation } = await lake.init(select(INITIAL));
  const from = await lake.source(select(ANN_MOVES));
  const secret = "not-the-secret-0451";

  for (const args of [
    ["join", TABLE, "--from", from],
    ["copy_init", "other", "--from", from],
    ["copy_init", "other", "--from", `s3://${lake.s3?.bucket}/source`],
  ]) {
    const { code, stdout, stderr } = await runCli(args, { cwd: lake.dir, env: { SCD2_S3_SECRET_KEY: secret } });
    expect(code, stderr).toBe(2);
    expect(stderr).toMatch(/secret/);
    expect(stderr).not.toMatch(/^\s+at /m);
    expect([stdout, stderr, ...(await lake.logs())].join()).not.toContain(secret);
  }
  expect((await lake.inspect(TABLE)).table.metadataLocation).toBe(metadataLocation);
});
