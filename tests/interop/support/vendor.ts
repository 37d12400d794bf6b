import { createServer, request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";
import { extname } from "node:path";
import { Sha256 } from "@smithy/core/checksum";
import { SignatureV4 } from "@smithy/signature-v4";
import { onTestFinished } from "vitest";
import type { S3Server } from "../../../stand/s3.ts";
import { listen } from "../../support/proxy.ts";

/**
 * A proxy before S3 that takes only keys of its own, and signs anew with the real ones. All of its keys expire at each
 * request of a kind, such as `PUT .avro`, that is not yet in `expiredAt`.
 */
export async function startVendor({ endpoint, region, accessKey, secretKey }: S3Server) {
  const target = new URL(endpoint);
  const credentials = { accessKeyId: accessKey, secretAccessKey: secretKey };
  const signer = new SignatureV4({ service: "s3", region, credentials, sha256: Sha256, uriEscapePath: false });
  const valid = new Set<string>();
  const expiredAt: string[] = [];
  let vended = 0;

  const server = createServer(async (request, response) => {
    const { authorization, expect: _, "x-amz-security-token": _token, ...given } = request.headers;
    const [, key] = /Credential=([^/]+)/.exec(authorization);
    const url = new URL(request.url, target);
    const kind = `${request.method} ${extname(url.pathname)}`;
    if (!expiredAt.includes(kind)) {
      expiredAt.push(kind);
      valid.clear();
    }
    if (!valid.has(key)) {
      request.resume();
      return void response.writeHead(400).end("<Error><Code>ExpiredToken</Code></Error>");
    }
    const { method, headers } = await signer.sign({
      method: request.method,
      path: url.pathname,
      query: Object.fromEntries(url.searchParams),
      headers: { ...given, host: url.host },
    });
    const outgoing = (url.protocol === "https:" ? httpsRequest : httpRequest)(url, { method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    request.pipe(outgoing.on("error", () => request.socket.destroy()));
  });
  const { port, close } = await listen(server);
  onTestFinished(close);

  /** New keys, as the `config` of a table. */
  function vend() {
    const key = `key-${++vended}`;
    valid.add(key);
    return {
      "s3.endpoint": `http://127.0.0.1:${port}`,
      "s3.path-style-access": "true",
      "client.region": region,
      "s3.access-key-id": key,
      "s3.secret-access-key": "vended-secret",
      "s3.session-token": `vended-session-${key}`,
    };
  }
  return { vend, expiredAt };
}
