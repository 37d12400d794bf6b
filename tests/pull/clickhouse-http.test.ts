// What goes wrong between ClickHouse and us, against a mock. The interop suite has the real engine.
import { once } from "node:events";
import { readFile, writeFile } from "node:fs/promises";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { failure } from "../support/failure.ts";
import { newCertificate } from "./certificate.ts";
import { IDS, newPull } from "./support.ts";

const MEMORY = "Code: 241. DB::Exception: Memory limit exceeded. (MEMORY_LIMIT_EXCEEDED) (version 26.7.1)\n";
const LOGIN = "Code: 516. DB::Exception: ann: Authentication failed. (AUTHENTICATION_FAILED) (version 26.7.1)\n";

type Answer = (response: ServerResponse, parquet: Buffer) => void;

/** A server with one table of one column, for the user `ann`, who may change no setting. */
async function newMock(answer: Answer, certificate?: { cert: string; key: string }) {
  const site = await newPull({ from: "items", kind: "snapshot" });
  const parquet = await readFile(await site.lake.parquet("sent.parquet", "SELECT 7 AS __scd2_c0"));
  const requests: { sql: string; url: string }[] = [];
  const handle = async (request: IncomingMessage, response: ServerResponse) => {
    const { headers, url = "" } = request;
    const sql = await text(request);
    requests.push({ sql, url });
    const password = headers["x-clickhouse-key"] ?? atob(headers.authorization?.slice(6) ?? "").replace("ann:", "");
    const settings = [...new URLSearchParams(url.slice(2)).keys()].filter((key) => !/^(query_id|database)$/.test(key));
    if (password !== "s3cret#/pw") response.writeHead(403).end(LOGIN);
    else if (settings.length > 0) response.writeHead(500).end("Code: 164. DB::Exception: Cannot modify. (READONLY)");
    else if (sql.endsWith("FORMAT Parquet")) answer(response, parquet);
    else response.end(JSON.stringify({ data: [sql.startsWith("DESCRIBE") ? ["id", "Int32"] : ["readonly"]] }));
  };
  const server = certificate ? createTlsServer(certificate, handle) : createServer(handle);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const uri = `clickhouse://ann:s3cret#/pw@127.0.0.1:${(server.address() as AddressInfo).port}/ods`;
  await site.set({ uri });
  return { ...site, uri, requests };
}

const whole: Answer = (response, parquet) => response.end(parquet);

test.each<[string, Answer, RegExp]>([
  [
    "an error after part of the file",
    (out, file) => out.end(Buffer.concat([file.subarray(0, 40), Buffer.from(MEMORY)])),
    /Memory limit/,
  ],
  ["an error after a whole file", (out, file) => out.end(Buffer.concat([file, Buffer.from(MEMORY)])), /Memory limit/],
  [
    "a tagged error and a cut connection",
    (out) => out.write(`PAR1\r\n__exception__\r\ntag\r\n${MEMORY}99 tag\r\n__exception__\r\n`, () => out.socket?.end()),
    /Memory limit/,
  ],
  ["a connection cut after a whole file", (out, file) => out.write(file, () => out.socket?.end()), /aborted/],
  ["a clean end after part of the file", (out, file) => out.end(file.subarray(0, 4)), /ended early/],
])("HTTP 200 and then %s fails the pull", async (_, answer, message) => {
  const { pull, rows } = await newMock(answer);
  await expect(pull()).rejects.toSatisfy(failure("service", message));
  await expect(rows()).rejects.toSatisfy(failure("usage", /There is no table/));
});

test("a stop cuts a stream that has stalled, and kills its query", async () => {
  const stop = new AbortController();
  const { pull, requests } = await newMock((response) =>
    response.write("PAR1", () => setTimeout(() => stop.abort(), 20)),
  );
  await expect(pull({ signal: stop.signal })).rejects.toSatisfy(failure("service", /stopped/));
  const [download, kill] = requests.slice(-2);
  const id = new URLSearchParams(download?.url.slice(2)).get("query_id");
  expect(kill?.sql).toBe(`KILL QUERY WHERE query_id = '${id}' ASYNC`);
});

test("a wrong password is a usage error, and no password is recorded", async () => {
  const { pull, set, lake } = await newMock(whole);
  await pull();
  await set({ password: "wrong-secret" });
  await expect(pull()).rejects.toSatisfy(failure("usage", /Authentication failed.*Check the user and password/));
  const { summary } = (await lake.inspect("t")).table.metadata.snapshots[0] ?? {};
  expect(summary?.["scd2.source"]).toMatch(/^clickhouse:\/\/127.0.0.1:\d+\/ods\/items$/);
  expect((await lake.logs()).join()).not.toMatch(/s3cret|wrong-secret/);
});

test("TLS needs a certificate that is trusted, and no parameter is ignored", async () => {
  const certificate = newCertificate();
  const { read, set, lake, uri } = await newMock(whole, certificate);
  await writeFile(join(lake.dir, "root.crt"), certificate.cert);
  await set({ uri: `${uri}?secure=true&sslrootcert=root.crt` });
  expect(await read(IDS)).toEqual([{ ids: [7] }]);
  await set({ uri: `${uri}?secure=true` });
  await expect(read(IDS)).rejects.toSatisfy(failure("usage", /self-signed.*sslrootcert/));
  await set({ uri: `${uri}?sslmode=require` });
  await expect(read(IDS)).rejects.toSatisfy(failure("usage", /no parameters for ClickHouse but/));
});
