import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { MissingFileError } from "../../src/storage/storage.ts";
import { failure } from "../support/failure.ts";
import { inTurn, S3_FAULTS, type S3Request, startS3Proxy } from "../support/proxy.ts";
import { newBucket } from "../support/services.ts";
import { tempDir } from "../support/temp-dir.ts";
import { listed, namesIn, openForTest } from "./open-for-test.ts";

const small = randomBytes(100_000);
const twoParts = randomBytes(9 << 20);

async function behindProxy(timeoutSeconds = 20) {
  const { bucket, ...direct } = await newBucket();
  const proxy = await startS3Proxy(direct.endpoint);
  onTestFinished(() => proxy.close());
  const settings = { ...direct, endpoint: proxy.endpoint, timeoutSeconds };
  return {
    ...openForTest(settings),
    direct: openForTest(direct).storage,
    proxy,
    settings,
    bucket,
    root: `s3://${bucket}`,
  };
}

describe("retries", () => {
  test.each(S3_FAULTS)("every operation gets past a %s", async (fault) => {
    const { storage, direct, proxy, root } = await behindProxy(fault.startsWith("stall") ? 0.7 : 20);
    await direct.write(`${root}/old/f`, small);
    await direct.write(`${root}/doomed`, small);
    const hit = new Set<string>();
    proxy.inject = ({ method, url }) => (hit.size === hit.add(`${method} ${url}`).size ? undefined : fault);

    const [read, stat, names] = await Promise.all([
      storage.read(`${root}/old/f`),
      storage.stat(`${root}/old/f`),
      namesIn(storage, `${root}/old`),
      storage.write(`${root}/new`, small),
      storage.remove([`${root}/doomed`]),
    ]);
    expect([read.equals(small), stat?.size, names]).toEqual([true, small.length, ["f"]]);
    expect(small.equals(await direct.read(`${root}/new`))).toBe(true);
    expect(await namesIn(direct, root)).toEqual(["new", "old/f"]);
    expect(proxy.requests.length).toBeGreaterThanOrEqual(fault === "flip" ? 6 : 10);
  });

  test("a cut body resumes where it broke off", async () => {
    const { storage, direct, proxy, root } = await behindProxy();
    await direct.write(`${root}/f`, small);
    proxy.inject = inTurn(["truncate", "truncate"]);
    const bytes = await storage.read(`${root}/f`, { offset: 1000, length: 8000 });
    expect(bytes.equals(small.subarray(1000, 9000))).toBe(true);
    expect(proxy.requests.at(-1)?.headers.range).toMatch(/^bytes=[57]000-8999$/);
  });

  test("a refusal whose body is cut is asked for again", async () => {
    const { storage, proxy, root } = await behindProxy();
    proxy.inject = inTurn(["truncate"]);
    await expect(storage.read(`${root}/absent`)).rejects.toBeInstanceOf(MissingFileError);
    expect(proxy.requests).toHaveLength(2);
  });

  test("never splices two versions of an object", async () => {
    const { storage, direct, proxy, root } = await behindProxy(1);
    await direct.write(`${root}/f`, small);
    proxy.inject = inTurn(["stall-body"]);
    const refused = expect(storage.read(`${root}/f`)).rejects.toSatisfy(failure("service", /changed while/));
    await vi.waitUntil(() => storage.traffic().bytesRead > 0, { interval: 5, timeout: 30_000 });
    await direct.write(`${root}/f`, randomBytes(small.length));
    await refused;
  });

  test("a multipart upload repeats only the failed part, and survives a lost completion", async () => {
    const { storage, direct, proxy, root } = await behindProxy();
    const part = inTurn(["reset", "500"] as const, ({ url }: S3Request) => url.includes("partNumber=1"));
    const completion = inTurn(
      ["lost-answer"] as const,
      ({ method, url }: S3Request) => method === "POST" && url.includes("uploadId"),
    );
    proxy.inject = (request) => part(request) ?? completion(request);
    await storage.write(`${root}/f`, twoParts);
    expect(twoParts.equals(await direct.read(`${root}/f`))).toBe(true);
    expect(proxy.requests.flatMap(({ url }) => /partNumber=(\d)/.exec(url)?.[1] ?? []).sort()).toEqual([
      "1",
      "1",
      "1",
      "2",
    ]);
  });

  test("a part that changes on the way is sent again", async () => {
    const { storage, direct, proxy, root } = await behindProxy();
    const local = join(await tempDir(), "f");
    await writeFile(local, twoParts);
    proxy.inject = inTurn(["flip", "flip"] as const, ({ method }: S3Request) => method === "PUT");
    await storage.moveIn(local, `${root}/f`);
    expect(twoParts.equals(await direct.read(`${root}/f`))).toBe(true);
    expect(proxy.requests.filter(({ method }) => method === "PUT")).toHaveLength(4);
  });

  test("gives up after three stalls, and leaves no partial download", async () => {
    const { storage, proxy, root } = await behindProxy(0.1);
    const local = join(await tempDir(), "f");
    proxy.inject = () => "stall";
    await expect(storage.download(`${root}/f`, local)).rejects.toSatisfy(
      failure("service", /3 times \(no progress for 0.1 s/),
    );
    expect(existsSync(local)).toBe(false);
  });

  test("a dead endpoint is a service error that names it", async () => {
    const { storage, proxy, root } = await behindProxy();
    await proxy.close();
    await expect(storage.stat(`${root}/f`)).rejects.toSatisfy(
      failure("service", /127.0.0.1:\d+ failed 4 times.*ECONNREFUSED/),
    );
  });
});

test("a stop ends a stalled upload and aborts it on the server", async () => {
  const { storage, direct, proxy, root, stop } = await behindProxy(3600);
  proxy.inject = ({ url }) => {
    if (!url.includes("partNumber")) return undefined;
    stop.abort();
    return "stall";
  };
  await expect(storage.write(`${root}/f`, twoParts)).rejects.toSatisfy(failure("service", /stopped/));
  expect(proxy.requests.filter(({ method, url }) => method === "DELETE" && url.includes("uploadId"))).not.toEqual([]);
  expect(await listed(direct, root)).toEqual([]);
});

test("lists past the first page, with at most 16 requests in flight", async () => {
  const { storage, direct, proxy, root } = await behindProxy();
  const names = Array.from({ length: 1003 }, (_, i) => String(i).padStart(4, "0"));
  await Promise.all(names.map((name, i) => (i < 60 ? storage : direct).write(`${root}/${name}`, Buffer.from("x"))));
  expect(await namesIn(storage, root)).toEqual(names);
  expect(proxy.requests.filter(({ url }) => url.includes("list-type"))).toHaveLength(2);
  expect(proxy.peak).toBeLessThanOrEqual(16);
});

test("a bucket's own settings win over the shared ones", async () => {
  const { proxy, settings, bucket, root } = await behindProxy();
  const { accessKey, secretKey } = settings;
  const { storage } = openForTest(
    { ...settings, accessKey: "other", secretKey: "other" },
    { [bucket]: { accessKey, secretKey } },
  );
  await storage.write(`${root}/f`, small);
  expect(proxy.requests[0]?.headers.authorization).toContain(`Credential=${accessKey}/`);
});

describe("usage errors", () => {
  test("a missing bucket is not taken for a missing file", async () => {
    const { storage, root } = await behindProxy();
    const file = `${root}-absent/f`;
    for (const use of [
      () => storage.stat(file),
      () => storage.read(file),
      () => listed(storage, file),
      () => storage.write(file, small),
    ]) {
      await expect(use()).rejects.toSatisfy(failure("usage", /the bucket does not exist/));
    }
  });

  test("a wrong secret is named, also where the request was a HEAD", async () => {
    // fauxqs checks no signatures, so without a real server this one answers as S3 does.
    const refuser = createServer((_, response) =>
      response.writeHead(403).end("<Error><Code>SignatureDoesNotMatch</Code></Error>"),
    );
    await once(refuser.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void refuser.close());
    const { bucket, ...settings } = await newBucket();
    const endpoint = process.env.SCD2_TEST_S3_ENDPOINT || `http://127.0.0.1:${(refuser.address() as AddressInfo).port}`;
    const { storage } = openForTest({ ...settings, endpoint, secretKey: "wrong" });
    const wrongSecret = failure("usage", /secret key is wrong. Check secret_key and region in \[s3\]/);
    await expect(storage.stat(`s3://${bucket}/f`)).rejects.toSatisfy(wrongSecret);
    await expect(storage.write(`s3://${bucket}/f`, small)).rejects.toSatisfy(wrongSecret);
  });

  test("no credentials at all", async () => {
    const { proxy, root } = await behindProxy();
    const nothing = join(await tempDir(), "nothing");
    onTestFinished(() => void vi.unstubAllEnvs());
    for (const name of Object.keys(process.env))
      if (/^AWS_(?!EC2_METADATA_DISABLED)/.test(name)) vi.stubEnv(name, undefined);
    for (const name of ["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"]) vi.stubEnv(name, nothing);
    const { storage } = openForTest({ endpoint: proxy.endpoint });
    await expect(storage.stat(`${root}/f`)).rejects.toSatisfy(failure("usage", /no credentials were found/));
  });

  test("https to a plain server", async () => {
    const { settings, root } = await behindProxy();
    const { storage } = openForTest({ ...settings, endpoint: settings.endpoint.replace("http:", "https:") });
    await expect(storage.read(`${root}/f`)).rejects.toSatisfy(failure("usage", /does not speak TLS/));
  });
});
