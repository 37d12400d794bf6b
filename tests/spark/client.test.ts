import { appendFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Metadata, status } from "@grpc/grpc-js";
import { Int64, Table, tableToIPC, Utf8, vectorFromArray } from "apache-arrow";
import { expect, test } from "vitest";
import type { Engine } from "../../src/engine/engine.ts";
import { encode } from "../../src/engine/spark/protocol.ts";
import { withRun } from "../../src/run/with-run.ts";
import { checked, clients, OPEN, plant } from "../checks/plant.ts";
import { newCertificate } from "../pull/certificate.ts";
import { startCli } from "../support/cli.ts";
import { failure } from "../support/failure.ts";
import { newLake } from "../support/lake.ts";
import { COMPLETE, never, refusing, startServer } from "./server.ts";

async function lakeAt(url: string, settings = "") {
  const lake = await newLake();
  await appendFile(lake.config, `\n[spark]\nurl = ${url}\n${settings}\n`);
  const on = <T>(work: (engine: Engine) => Promise<T>) =>
    withRun("check", { config: lake.config, engine: "spark" }, (run) => work(run.engine));
  return { ...lake, on, query: () => on((engine) => engine.all("SELECT 1")) };
}

function batch(ids: bigint[], names: (string | null)[]) {
  const table = new Table({ id: vectorFromArray(ids, new Int64()), name: vectorFromArray(names, new Utf8()) });
  return { arrowBatch: { data: tableToIPC(table) } };
}

test("sets its options over the user's, follows a result over several streams, and releases the session", async () => {
  const server = await startServer({
    ExecutePlan: () => [batch([1n], ["\uFEFFa"]), { responseId: "progress" }],
    ReattachExecute: ({ lastResponseId }) => [
      ...(lastResponseId === "progress" ? [batch([2n ** 62n], [null])] : []),
      COMPLETE,
    ],
  });
  const lake = await lakeAt(server.url, "options =\n  spark.sql.session.timeZone = CET\n  spark.x = a=b");
  expect(await lake.query()).toEqual([
    { id: 1n, name: "\uFEFFa" },
    { id: 2n ** 62n, name: null },
  ]);
  expect(server.methods().slice(3)).toEqual(["ExecutePlan", "ReattachExecute", "ReleaseExecute", "ReleaseSession"]);
  expect(server.calls[1]?.request.operation.set.pairs).toEqual(
    expect.arrayContaining([
      { key: "spark.sql.session.timeZone", value: "UTC" },
      { key: "spark.x", value: "a=b" },
    ]),
  );
  expect(new Set(server.calls.map(({ request }) => request.sessionId)).size).toBe(1);
  expect(server.calls[3]?.request.clientObservedServerSideSessionId).toBe("first");
});

test("sends the token over TLS, and only to a server that it trusts", async () => {
  const certificate = newCertificate();
  const server = await startServer({}, certificate);
  const distrustful = await lakeAt(`${server.url}/;use_ssl=true;token=s3cr3t-token`);
  await expect(distrustful.query()).rejects.toSatisfy(failure("usage", /with TLS .*ca_file/));
  expect(server.calls).toEqual([]);

  const lake = await lakeAt(server.url, "token = s3cr3t-token\nca_file = ca.pem");
  await expect(lake.query()).rejects.toSatisfy(failure("usage", /ca_file .*does not exist/));
  await writeFile(join(lake.dir, "ca.pem"), certificate.cert);
  await lake.query();
  expect(new Set(server.calls.map((call) => call.authorization))).toEqual(new Set(["Bearer s3cr3t-token"]));
});

test("keeps secrets and Spark's stack out of the error and the log", async () => {
  const details = "Failed with s3cr3t-token and k3y-of-s3\n\tat org.apache.spark.Frame.run(Frame.scala:1)";
  const server = await startServer({ ExecutePlan: refusing({ code: status.UNKNOWN, details }) });
  const lake = await lakeAt(`${server.url}/;token=s3cr3t-token`, "options = fs.s3a.secret.key = k3y-of-s3");
  const { message } = await lake.query().catch((error) => error);
  expect(message).toContain("Failed with *** and ***");
  expect(message + (await lake.logs())).not.toMatch(/s3cr3t|k3y|Frame/);
});

test.each([
  [status.UNAUTHENTICATED, "Invalid authentication token", "usage", /Check token/],
  [status.UNIMPLEMENTED, "No such method", "usage", /not a Spark Connect server/],
  [status.INTERNAL, "[INVALID_HANDLE.SESSION_CHANGED] The handle is invalid. SQLSTATE: HY000", "service", /restarted/],
  [
    status.INTERNAL,
    "Job aborted due to stage failure: ExecutorLostFailure (executor 1)",
    "service",
    /lost its workers/,
  ],
  [status.UNKNOWN, "java.lang.ClassNotFoundException: S3AFileSystem", "usage", /lacks a library.*S3AFileSystem/],
  [status.INTERNAL, "[CAST_INVALID_INPUT] The value 'OutOfMemoryError'\n is bad. SQLSTATE: 22018", "internal", /CAST_/],
])("sorts the status %i with %j", async (code, details, kind, message) => {
  const server = await startServer({ ExecutePlan: refusing({ code, details }) });
  await expect((await lakeAt(server.url)).query()).rejects.toSatisfy(failure(kind, message));
});

test("sorts a failure by its cause, which it asks the server for", async () => {
  const metadata = new Metadata();
  metadata.set("grpc-status-details-bin", encode("Status", { details: [{ value: { metadata: { errorId: "7" } } }] }));
  const cause = { errorTypeHierarchy: ["java.io.IOException"], message: "No space left on device" };
  const server = await startServer({
    ExecutePlan: refusing({ code: status.INTERNAL, details: "Writing job failed.", metadata }),
    FetchErrorDetails: ({ errorId }) => [{ errors: errorId === "7" ? [cause] : [] }],
  });
  await expect((await lakeAt(server.url)).query()).rejects.toSatisfy(failure("service", /disk of the cluster is full/));
});

test.each([
  [{ AnalyzePlan: () => [{ sparkVersion: { version: "3.5.6" } }] }, /runs Spark 3.5.6/],
  [{ Config: () => [{ pairs: [{ key: "spark.sql.catalog.default" }] }] }, /no catalog "default"/],
  [{ Config: refusing({ code: status.INTERNAL, details: "[CANNOT_MODIFY_CONFIG]" }) }, /options under \[spark\]/],
])("runs nothing on a server that will not do (%#)", async (handlers, message) => {
  const server = await startServer(handlers);
  await expect((await lakeAt(server.url)).query()).rejects.toSatisfy(failure("usage", message));
  expect(server.methods()).not.toContain("ExecutePlan");
});

test("a server that goes away is a service error, and the statement is not sent again", async () => {
  const server = await startServer({
    ExecutePlan() {
      server.stop();
      return never();
    },
  });
  const lake = await lakeAt(server.url);
  await expect(lake.query()).rejects.toSatisfy(failure("service", /connection .* was lost/));
  await expect(lake.query()).rejects.toSatisfy(failure("service", /Cannot reach Spark/));
  expect(server.methods().filter((method) => method === "ExecutePlan")).toHaveLength(1);
});

test("waits for a statement while the server shows signs of life, and no longer", async () => {
  let greetings = 0;
  const server = await startServer({
    AnalyzePlan: () => (++greetings > 2 ? never() : [{ serverSideSessionId: "a", sparkVersion: { version: "4.0.0" } }]),
    ExecutePlan: never,
  });
  const lake = await lakeAt(server.url, "timeout = 1");
  await expect(lake.query()).rejects.toSatisfy(failure("service", /was lost \(no answer in 1 s\)/));
  expect(greetings).toBe(3);
});

test("frees the rows that it kept, also after a failure", async () => {
  const server = await startServer();
  const failing = (await lakeAt(server.url)).on(async (cluster) => {
    throw new Error((await cluster.keep("SELECT 1")).name);
  });
  await expect(failing).rejects.toThrow("scd2_view_1");
  expect(server.calls.at(-3)?.request.plan.root.sql.query).toBe("UNCACHE TABLE IF EXISTS scd2_view_1");
});

test("Ctrl-C interrupts the cluster's job, releases the session and exits with 3", async () => {
  const server = await startServer({
    ExecutePlan() {
      child.kill("SIGINT");
      return never();
    },
  });
  const lake = await lakeAt(server.url);
  await plant(lake, [clients([1, "a", "2024-01-01", OPEN])]);
  const { child, done } = startCli(["check", "t", "--engine", "spark"], { cwd: lake.dir });
  expect(await done).toMatchObject({ code: 3, stderr: expect.stringContaining("stopped") });
  expect(server.methods().slice(3)).toEqual(["ExecutePlan", "Interrupt", "ReleaseExecute", "ReleaseSession"]);
});

test("what cannot run on Spark is refused before the cluster is contacted", async () => {
  const { demo, maintain } = await import("../../src/index.ts");
  const server = await startServer();
  const lake = await lakeAt(server.url);
  const onSpark = { config: lake.config, engine: "spark", table: "t" } as const;
  await expect(maintain(onSpark)).rejects.toSatisfy(failure("usage", /^maintain does not run on Spark/));
  await expect(demo(onSpark)).rejects.toSatisfy(failure("usage", /^demo does not run on Spark/));
  await expect(checked(lake, { ...onSpark, deep: true })).rejects.toSatisfy(failure("usage", /--deep/));
  await expect(checked(lake, { engine: "flink" as never })).rejects.toSatisfy(failure("usage", /Unknown engine/));
  await expect(checked(await newLake(), { engine: "spark" })).rejects.toSatisfy(failure("usage", /Set url/));
  expect(server.calls).toEqual([]);
});

test("the embedded path does not load the client", async () => {
  const lake = await lakeAt("sc://127.0.0.1:1");
  await plant(lake, [clients([1, "a", "2024-01-01", OPEN])]);
  const { code, stderr } = await startCli(["check", "t"], { cwd: lake.dir, env: { NODE_DEBUG: "module" } }).done;
  expect(code).toBe(0);
  expect(stderr).toContain("node_modules/libsql");
  expect(stderr).not.toMatch(/grpc|protobufjs/);
});
