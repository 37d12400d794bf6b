// What the [s3] settings put on the wire, and how refusals are told, against small servers that answer as S3 does.
import { writeFile } from "node:fs/promises";
import { createServer, type IncomingHttpHeaders, type RequestListener, request } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { newCertificate } from "../pull/certificate.ts";
import { failure } from "../support/failure.ts";
import { listen } from "../support/proxy.ts";
import { tempDir } from "../support/temp-dir.ts";
import { openForTest } from "./open-for-test.ts";

const KEYS = { accessKey: "access", secretKey: "secret" };
const small = Buffer.from("rows");
/** The SDK asks before it sends this much. */
const large = Buffer.alloc(3 << 20);

async function serve(server) {
  const { port, close } = await listen(server);
  onTestFinished(close);
  return `127.0.0.1:${port}`;
}

/** Takes every upload, and notes its headers. */
function accepting(seen: IncomingHttpHeaders[] = []): RequestListener {
  return async (incoming, response) => {
    const { length } = await buffer(incoming);
    seen.push({ ...incoming.headers, received: String(length) });
    response.end(incoming.method === "POST" ? "<Result><UploadId>1</UploadId></Result>" : "");
  };
}

async function privateServer(seen?: IncomingHttpHeaders[]) {
  const certificate = newCertificate();
  const caFile = join(await tempDir(), "ca.pem");
  await writeFile(caFile, certificate.cert);
  return { endpoint: `https://${await serve(createTlsServer(certificate, accepting(seen)))}`, caFile };
}

/** A forward proxy to loopback, for the login `me:p@ss`. */
async function startGate() {
  const methods: unknown[] = [];
  const admits = ({ method, headers }) =>
    headers["proxy-authorization"] === `Basic ${btoa("me:p@ss")}` && methods.push(method);
  const server = createServer((incoming, response) => {
    if (!admits(incoming)) return void response.writeHead(407).end("<html><p>Who is there?</html>");
    const { method, headers, url = "" } = incoming;
    incoming.pipe(request(url, { method, headers }, (answer) => answer.pipe(response)));
  }).on("connect", (incoming, client) => {
    if (!admits(incoming)) return void client.end("HTTP/1.1 407 Login\r\nContent-Length: 0\r\n\r\n");
    const upstream = connect(Number(incoming.url?.split(":")[1]), "127.0.0.1");
    for (const socket of [client, upstream]) socket.on("error", () => {});
    client.write("HTTP/1.1 200 OK\r\n\r\n");
    client.pipe(upstream).pipe(client);
  });
  return { host: await serve(server), methods };
}

test("a session token and a KMS key go with the settings that they belong to", async () => {
  const seen: IncomingHttpHeaders[] = [];
  const endpoint = `http://${await serve(createServer(accepting(seen)))}`;
  const { storage } = openForTest(
    { endpoint, ...KEYS, sessionToken: "token", serverSideEncryption: "aws:kms", sseKmsKeyId: "alias/lake" },
    { own: { ...KEYS, serverSideEncryption: "AES256" }, plain: { serverSideEncryption: "none" } },
  );
  for (const bucket of ["shared", "own", "plain"]) await storage.write(`s3://${bucket}/f`, small);
  await storage.write("s3://shared/parts", Buffer.alloc(9 << 20));
  const names = ["security-token", "server-side-encryption", "server-side-encryption-aws-kms-key-id"];
  expect(seen.slice(0, 5).map((headers) => names.map((name) => headers[`x-amz-${name}`]))).toEqual([
    ["token", "aws:kms", "alias/lake"],
    [undefined, "AES256", undefined],
    ["token", undefined, undefined],
    // S3 takes the encryption at the start of an upload in parts, and refuses it on a part.
    ["token", "aws:kms", "alias/lake"],
    ["token", undefined, undefined],
  ]);
});

test("a large upload goes ahead on a server that never says 100 Continue", async () => {
  const seen: IncomingHttpHeaders[] = [];
  const endpoint = `http://${await serve(createServer().on("checkContinue", accepting(seen)))}`;
  await openForTest({ endpoint, ...KEYS }).storage.write("s3://lake/f", large);
  expect(seen).toMatchObject([{ received: String(large.length) }]);
});

test("a private authority is trusted through ca_file, and only so", async () => {
  const seen: IncomingHttpHeaders[] = [];
  const { endpoint, caFile } = await privateServer(seen);
  const write = (settings, bytes = small) =>
    openForTest({ endpoint, ...KEYS, ...settings }).storage.write("s3://lake/f", bytes);
  await expect(write({})).rejects.toSatisfy(failure("usage", /not trusted.*ca_file/));
  await expect(write({ caFile: `${caFile}.absent` })).rejects.toSatisfy(failure("usage", /ca_file.*does not exist/));
  await expect(write({ caFile: import.meta.filename })).rejects.toSatisfy(failure("usage", /holds no certificate/));
  for (const bytes of [small, large]) await write({ caFile }, bytes);
  expect(seen.map(({ received }) => Number(received))).toEqual([small.length, large.length]);
});

describe.each(["PUT", "CONNECT"])("a proxy that is asked to %s", (method) => {
  async function setUp(seen?: IncomingHttpHeaders[]) {
    const server =
      method === "PUT"
        ? { endpoint: `http://${await serve(createServer(accepting(seen)))}` }
        : await privateServer(seen);
    return { settings: { ...server, ...KEYS }, gate: await startGate() };
  }

  test("carries the uploads of every bucket that does not opt out", async () => {
    const seen: IncomingHttpHeaders[] = [];
    const { settings, gate } = await setUp(seen);
    const { storage } = openForTest({ ...settings, proxy: `http://me:p%40ss@${gate.host}` }, { near: { proxy: null } });
    await storage.write("s3://near/f", small);
    expect(gate.methods).toEqual([]);
    for (const bytes of [large, small, large]) await storage.write("s3://far/f", bytes);
    expect(gate.methods).toContain(method);
    expect(seen.map(({ received }) => Number(received))).toEqual([4, large.length, 4, large.length]);
  });

  test("is named when it refuses the login", async () => {
    const { settings, gate } = await setUp();
    const { storage } = openForTest({ ...settings, proxy: `http://me:wrong@${gate.host}` });
    for (const use of [() => storage.stat("s3://far/f"), () => storage.write("s3://far/f", small)]) {
      await expect(use()).rejects.toSatisfy(failure("usage", /the proxy refuses the login/));
    }
  });
});

describe("a refusal", () => {
  async function refusing(status: number, code: string, message: string, keys = KEYS) {
    let bodyBytes = 0;
    const refuse: RequestListener = (incoming, response) => {
      incoming.socket.on("data", (chunk) => (bodyBytes += chunk.length));
      const answer = () =>
        response
          .writeHead(status, { connection: "close" })
          .end(`<Error><Code>${code}</Code><Message>${message}</Message></Error>`);
      // Leaves a client that does not wait the time to send.
      setTimeout(answer, 20);
    };
    const endpoint = `http://${await serve(createServer(refuse).on("checkContinue", refuse))}`;
    return { ...openForTest({ endpoint, ...keys }), bodyBytes: () => bodyBytes };
  }

  test.each([
    [403, "AccessDenied", "User x is not authorized to perform: kms:GenerateDataKey", /Check sse_kms_key_id/],
    [400, "KMS.DisabledException", "Key 7 is disabled", /KMS key is enabled/],
    [403, "AccessDenied", "Access Denied because object protected by object lock", /Object Lock rules/],
    [400, "InvalidRequest", "Server side encryption needs a secure transport", /Check server_side_encryption/],
    [403, "AccessDenied", "An explicit deny in a resource-based policy", /the bucket's policy/],
    [400, "SomethingNew", "It costs $& more in SECTION", /Check the region, keys and endpoint in \[s3\]/],
  ])("with %i %s gives the server's reason, %j", async (status, code, message, remedy) => {
    const { storage } = await refusing(status, code, message);
    for (const use of [() => storage.stat("s3://lake/f"), () => storage.write("s3://lake/f", small)]) {
      const error = await use().catch((thrown) => thrown);
      expect(error).toSatisfy(failure("usage", remedy));
      expect(error.message).toContain(`${code}: ${message}`);
    }
  });

  test("of a large upload comes before its bytes are sent", async () => {
    const { storage, bodyBytes } = await refusing(403, "AccessDenied", "");
    await expect(storage.write("s3://lake/f", large)).rejects.toSatisfy(
      failure("usage", /denied \(HTTP 403 AccessDenied\)/),
    );
    expect(bodyBytes()).toBe(0);
  });

  test("of keys in quotes points at the quotes", async () => {
    const { storage } = await refusing(403, "SignatureDoesNotMatch", "", { ...KEYS, secretKey: '"secret"' });
    await expect(storage.read("s3://lake/f")).rejects.toSatisfy(failure("usage", /quotes around a key/));
  });
});
