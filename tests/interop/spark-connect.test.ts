// The Spark Connect client against a real server.

import { once } from "node:events";
import { appendFile, readFile, writeFile } from "node:fs/promises";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { pipeline } from "node:stream";
import { setTimeout } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { check } from "../../src/checks/check.ts";
import { StatementError } from "../../src/engine/session.ts";
import { quoteName, quoteText } from "../../src/engine/sql.ts";
import { copyInit } from "../../src/loader/copy-init.ts";
import { withRun } from "../../src/run/with-run.ts";
import { failure } from "../support/failure.ts";
import { newLake } from "../support/lake.ts";
import { swapPointer } from "../support/pointers.ts";
import { INITIAL, select } from "./support/clients.ts";
import { connectUrl, type SparkLake, sparkLake, sparkSection } from "./support/spark-lake.ts";

const AWKWARD = ["it's", "a\\b\\", "\\'", "`", '"', `$\{java.home}`, "-- /* :a ? ;", "\uFEFF😀\n\0", "\\u0041\\%\\_"];

/** It takes every core for days, so a later job runs only if this one was cancelled. */
const ENDLESS = "SELECT max(hash(id)) FROM range(0, 1000000000000000, 1, 8)";

async function expectIdle(lake: SparkLake) {
  expect(await lake.cluster((cluster) => cluster.one("SELECT max(id) AS top FROM range(9)"))).toEqual({ top: 8n });
}

test("both engines give the same values for the same SQL, and users' text stays text", async () => {
  const lake = await sparkLake();
  const names = AWKWARD.filter((text) => !text.includes("\0"));
  const sql = `SELECT ${AWKWARD.map((text, index) => `${quoteText(text)} AS t${index}`)},
    ${names.map((name) => `1 AS ${quoteName(name)}`)}, -- a comment that ends in \\
    CAST(9007199254740993 AS BIGINT) AS big, CAST('-12.50' AS DECIMAL(30,2)) AS amount, 1.5::DOUBLE AS ratio,
    DATE '5999-12-31' AS day, TIMESTAMP '2024-03-31 02:30:00' AS clock, unhex('00ff') AS bytes, NULL AS nothing,
    CAST('2024-01-01 00:00:00+03:00' AS TIMESTAMP WITH TIME ZONE) AS instant, true AS yes,
    'C:\\tmp' LIKE 'C:\\t_p%' AS alike, 'a_' LIKE 'a\\_' ESCAPE '\\' AS escaped,
    CAST(NULL AS MAP(VARCHAR, STRUCT("a b" TIMESTAMP[], "c" BLOB)[])) AS nested`;
  const embedded = await lake.run(async (run) => (await run.duckdb.session()).one(sql));
  const { bytes, ...rest } = await lake.cluster((cluster) => cluster.one<{ bytes: Uint8Array }>(sql));
  expect({ ...rest, bytes: [...bytes] }).toEqual({ ...embedded, bytes: [0, 255] });
  expect(AWKWARD.map((_, index) => embedded[`t${index}`])).toEqual(AWKWARD);
});

test("a statement runs once, verify runs none, and a failure is Spark's first line", async () => {
  const lake = await sparkLake();
  await lake.cluster(async (cluster) => {
    const table = cluster.tableName({ namespace: "a b.c", name: "t`1" });
    await cluster.expectCatalog();
    await cluster.run(`CREATE TABLE ${table} ("id" BIGINT, "tags" VARCHAR[]) USING iceberg`);
    await cluster.run(`INSERT INTO ${table} VALUES (1, array('x', NULL))`);
    await expect(cluster.verify(`INSERT INTO ${table} VALUES (2, NULL)`)).rejects.toThrow(StatementError);
    await cluster.verify("SELECT raise_error('never')");
    expect(await cluster.all(`SELECT *, map('k', named_struct('n', 1)) AS m FROM ${table}`)).toEqual([
      { id: 1n, tags: ["x", null], m: [{ key: "k", value: { n: 1 } }] },
    ]);
    await expect(cluster.run(`SELECT CAST(tags[0] || ' AccessDenied' AS INTEGER) FROM ${table}`)).rejects.toMatchObject(
      {
        reason: expect.stringMatching(/^\[CAST_INVALID_INPUT\][^\n]*$/),
      },
    );
  });
});

test("exactly the named Parquet files are read, locally and on S3", async () => {
  const lake = await sparkLake({ storage: "s3", catalog: "postgres" });
  const path = await lake.parquet("x[1] %41/part=7/a*.parquet", "SELECT 1 AS id");
  await lake.parquet("x1 A/part=7/ab.parquet", "SELECT 2 AS id");
  const remote = `s3://${lake.s3?.bucket}/in {a,b}+%41/c=1/a.parquet`;
  await lake.run(async (run) => run.storage.write(remote, await readFile(path)));
  await lake.cluster(async (cluster) => {
    for (const location of [`file://${path}`, remote]) {
      const view = await cluster.readParquet([location], ['_metadata.row_index AS "row"']);
      expect(await cluster.all(`SELECT * FROM ${view}`)).toEqual([{ id: 1, row: 0n }]);
    }
  });
});

test("stopping a run cancels its job on the cluster", async () => {
  const lake = await sparkLake();
  const stop = new AbortController();
  const stopped = withRun("check", { ...lake.onSpark, signal: stop.signal }, async ({ engine }) => {
    await engine.run("SELECT 1");
    void setTimeout(1000).then(() => stop.abort());
    await engine.run(ENDLESS);
  });
  await expect(stopped).rejects.toSatisfy(failure("service", /stopped/));
  await expectIdle(lake);
});

test("a lost connection is a service error, and ends the job", async () => {
  const lake = await sparkLake();
  const url = new URL(await connectUrl());
  const sockets: Socket[] = [];
  const relay = createServer((client) => {
    const server = connect(Number(url.port), url.hostname);
    sockets.push(client, server);
    pipeline(client, server, client, () => {});
  }).listen(0, "127.0.0.1");
  await once(relay, "listening");
  onTestFinished(() => void relay.close());
  const settings = await readFile(lake.config, "utf8");
  await writeFile(lake.config, settings.replace(url.host, `127.0.0.1:${(relay.address() as AddressInfo).port}`));

  const cut = lake.cluster(async (cluster) => {
    await cluster.run("SELECT 1");
    void setTimeout(1000).then(() => {
      for (const socket of sockets) socket.destroy();
    });
    await cluster.run(ENDLESS);
  });
  await expect(cut).rejects.toSatisfy(failure("service", /connection to Spark .* was lost/));
  await expectIdle(lake);
});

test("a wrong token is a usage error", async () => {
  const url = (await connectUrl()).replace(/token=.*/, "token=not-the-token");
  const { config } = await newLake({ ini: `[spark]\nurl = ${url}` });
  const run = withRun("check", { config, engine: "spark" }, async ({ engine }) => engine.run("SELECT 1"));
  await expect(run).rejects.toSatisfy(failure("usage", /Check token under \[spark\]/));
});

test("a cluster that sees another catalog, or a copy of ours, is noticed before any write", async () => {
  const [lake, other] = [await newLake(), await sparkLake()];
  await appendFile(lake.config, sparkSection(await connectUrl(), other));
  const target = { config: lake.config, table: "clients" };
  const onSpark = { ...target, engine: "spark" } as const;
  const from = await lake.parquet("init.parquet", select(INITIAL));
  const unseen = failure("usage", /not ours: it does not show what we write/);

  await expect(copyInit({ ...onSpark, from })).rejects.toSatisfy(unseen);
  expect(await lake.run((run) => run.catalog.list())).toEqual([]);
  await copyInit({ ...target, from });
  await expect(check(onSpark)).rejects.toSatisfy(failure("usage", /not ours: it has no table/));

  await lake.run(async (run) => {
    const name = { namespace: "default", name: "clients" };
    const location = String(await run.catalog.metadataLocation(name));
    await other.run((copy) => swapPointer(copy, name, undefined, location));
  });
  await expect(copyInit({ ...onSpark, from, replace: true })).rejects.toSatisfy(unseen);
  await copyInit({ ...target, from, replace: true });
  await expect(check(onSpark)).rejects.toSatisfy(failure("usage", /not ours: its default.clients is at/));
});
