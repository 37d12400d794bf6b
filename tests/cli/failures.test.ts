import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { clientRows, clientsLake } from "../query/clients.ts";
import { runCli } from "../support/cli.ts";
import type { Lake } from "../support/lake.ts";

const SECRET = "wr0ng/s3cret+value";

/** Runs a command that must fail cleanly: one message, no stack, no secret, and the table as it was. */
async function expectFailure(lake: Lake, args: string[], code: number, message: RegExp, env?: Record<string, string>) {
  const before = await lake.inspect("clients");
  const result = await runCli([...args, "--json"], { cwd: lake.dir, env });

  expect(JSON.parse(result.stdout)).toMatchObject({
    status: code === 1 ? "refused" : "error",
    message: expect.stringMatching(message),
  });
  expect(result.code).toBe(code);
  expect(result.stderr.match(/^(Error|Refused):/gm)).toHaveLength(1);
  expect(result.stderr).not.toMatch(/^\s+at |node:internal/m);
  const everything = [result.stdout, result.stderr, ...(await lake.logs())].join("\n");
  for (const form of [SECRET, encodeURIComponent(SECRET)]) expect(everything).not.toContain(form);
  expect(await lake.inspect("clients")).toEqual(before);
}

async function listen(listener?: RequestListener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  return { server, port: (server.address() as AddressInfo).port };
}

const JOIN = ["join", "clients", "--from", "incr.parquet", "--force"];

test("a missing source and an unknown table are usage errors", async () => {
  const lake = await clientsLake();
  await expectFailure(lake, ["join", "clients", "--from", "absent"], 2, /absent/);
  await expectFailure(lake, ["join", "cleints", "--from", "incr.parquet"], 2, /cleints.*clients/s);
});

test("a corrupt file and an invalid history are refused", async () => {
  const lake = await clientsLake();
  await writeFile(join(lake.dir, "corrupt.parquet"), "PAR1 this is no footer PAR1");
  await expectFailure(lake, ["join", "clients", "--from", "corrupt.parquet"], 1, /corrupt\.parquet/);
  const from = await lake.parquet("overlap.parquet", clientRows("(10, 'Cy', 'Bern', '2023-01-01', '5999-12-31')"));
  await expectFailure(lake, ["join", "clients", "--from", from], 1, /overlap.*10/is);
});

test("a wrong S3 secret is a usage error, even if the server repeats the secret", async () => {
  const lake = await clientsLake({ storage: "s3" });
  const { port } = await listen((request, response) => {
    request.resume();
    response.writeHead(403, { "content-type": "application/xml", connection: "close" });
    response.end(`<Error><Code>SignatureDoesNotMatch</Code><Message>Not signed with ${SECRET}</Message></Error>`);
  });
  await expectFailure(lake, JOIN, 2, /secret/i, {
    SCD2_S3_ENDPOINT: `http://127.0.0.1:${port}`,
    SCD2_S3_SECRET_KEY: SECRET,
  });
});

test("a wrong Postgres password is a usage error, and a catalog that is down a service failure", async () => {
  const lake = await clientsLake({ catalog: "postgres" });
  const uri = new URL(lake.catalogUri);
  uri.password = encodeURIComponent(SECRET);
  await expectFailure(lake, JOIN, 2, /password/i, { SCD2_CATALOG_URI: uri.href });

  const { server, port } = await listen();
  server.on("connection", (socket) => socket.destroy());
  uri.host = `127.0.0.1:${port}`;
  await expectFailure(lake, JOIN, 3, new RegExp(`127.0.0.1:${port}`), { SCD2_CATALOG_URI: uri.href });
});
