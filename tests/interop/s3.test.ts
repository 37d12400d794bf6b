import { randomBytes } from "node:crypto";
import { CreateBucketCommand, PutObjectLockConfigurationCommand } from "@aws-sdk/client-s3";
import { expect, onTestFinished, test } from "vitest";
import { s3Client } from "../../stand/s3.ts";
import { listed, openForTest } from "../storage/open-for-test.ts";
import { runCli } from "../support/cli.ts";
import { failure } from "../support/failure.ts";
import { inTurn, startS3Proxy } from "../support/proxy.ts";
import { newBucket } from "../support/services.ts";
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

test.each([100, 9 << 20])(
  "a bucket with Object Lock takes %i bytes, and refuses them with a bit flipped",
  async (size) => {
    const server = await newBucket();
    const Bucket = `${server.bucket}-locked`;
    const client = await s3Client(server);
    onTestFinished(() => client.destroy());
    await client.send(new CreateBucketCommand({ Bucket, ObjectLockEnabledForBucket: true }));
    await client.send(
      new PutObjectLockConfigurationCommand({
        Bucket,
        ObjectLockConfiguration: {
          ObjectLockEnabled: "Enabled",
          Rule: { DefaultRetention: { Mode: "GOVERNANCE", Days: 1 } },
        },
      }),
    );
    const proxy = await startS3Proxy(server.endpoint);
    onTestFinished(proxy.close);
    proxy.inject = inTurn(["flip"] as const, ({ method }) => method === "PUT");
    const { storage } = openForTest({ ...server, endpoint: proxy.endpoint });
    const bytes = randomBytes(size);
    await storage.write(`s3://${Bucket}/f`, bytes);
    expect(bytes.equals(await storage.read(`s3://${Bucket}/f`))).toBe(true);
  },
);

test.each([100, 3 << 20])(
  "a server that cannot encrypt as asked says so, and stores none of %i bytes",
  async (size) => {
    const { bucket, ...server } = await newBucket();
    const { storage } = openForTest({ ...server, serverSideEncryption: "aws:kms", sseKmsKeyId: "absent" });
    const error = await storage.write(`s3://${bucket}/f`, randomBytes(size)).catch((thrown) => thrown);
    expect(error).toSatisfy(failure("usage", /server_side_encryption|sse_kms_key_id/));
    expect(await listed(storage, `s3://${bucket}`)).toEqual([]);
  },
);
