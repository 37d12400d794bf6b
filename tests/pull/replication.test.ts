import { beforeAll, expect, onTestFinished, test } from "vitest";
import { alter, erase, rollback } from "../../src/index.ts";
import { startCli } from "../support/cli.ts";
import { startPostgresProxy } from "../support/proxy.ts";
import { newDatabase } from "../support/services.ts";
import { newWorkload } from "../support/workload.ts";
import { newReplicated } from "./replicated.ts";

const ROUNDS = Number(process.env.SCD2_TEST_MODEL_RUNS ?? 1);
const SEED = Number(process.env.SCD2_TEST_MODEL_SEED ?? 1);
const PUBLISH = "CREATE PUBLICATION $t FOR TABLE $t";
const SIMPLE = `CREATE TABLE $t (id int PRIMARY KEY, name text); INSERT INTO $t VALUES (1, 'a'), (2, 'b'); ${PUBLISH}`;

const refusal = (pulling: Promise<unknown>) => pulling.then(String, (error) => `${error.kind}: ${error.message}`);

let uri: string;
beforeAll(async () => {
  uri = await newDatabase();
});

test("it follows a random workload through kills before the first commit and before the slot is advanced", async () => {
  const { name, sql, pull, rows, lake, slotPosition } = await newReplicated(uri, { fetch_size: 40 });
  const workload = await newWorkload(uri, { table: name, seed: SEED });
  onTestFinished(async () => void (await workload.close()));
  const proxy = await startPostgresProxy(uri);
  onTestFinished(proxy.close);
  async function killAt(statement: string) {
    const { child, done } = startCli(["pull", "p"], { cwd: lake.dir, env: { SCD2_PULL_P_URI: proxy.uri } });
    proxy.inject = (text) => (text.includes(statement) && child.kill("SIGKILL") ? "stall" : undefined);
    expect((await done).code).toBeNull();
  }
  await sql(PUBLISH);

  await killAt("COPY (");
  expect(await slotPosition()).toBeDefined();
  await Promise.all([pull(), workload.run(20)]);
  workload.forgetPast();
  for (let round = 0; round < ROUNDS; round++) {
    await workload.run(30);
    const before = await slotPosition();
    await killAt("pg_replication_slot_advance");
    expect(await slotPosition()).toBe(before);
    workload.assertHistory(await rows());

    await workload.run(10);
    await workload.truncate();
    await Promise.all([pull(), pull(), workload.run(30)]);
    const { mark } = await pull();
    expect(await slotPosition()).toBe(mark?.after);
    workload.assertHistory(await rows());
  }
  expect((await lake.logs()).join()).not.toContain(new URL(uri).password);
}, 600_000);

test("an idle table advances the slot, a dry run never does, and --reset-mark recovers", async () => {
  const { name, sql, pull, versions, lake, slotPosition } = await newReplicated(uri);
  await sql(SIMPLE);
  expect(await pull({ dryRun: true })).toMatchObject({ rows: { added: 2 }, slot: { name, lagBytes: null } });
  expect(await slotPosition()).toBeUndefined();
  const first = await pull();
  // The slot passes this transaction's changes, and it commits after that.
  await sql("BEGIN; INSERT INTO $t VALUES (3, 'late'); PREPARE TRANSACTION '$t'");
  const idle = await pull().finally(() => sql("COMMIT PREPARED '$t'"));
  expect(idle).toMatchObject({ status: "unchanged", mark: { before: first.mark?.after, after: await slotPosition() } });
  expect(idle.mark?.after).not.toBe(first.mark?.after);
  await sql("SET synchronous_commit = off; UPDATE $t SET name = 'c' WHERE id = 1");
  const dry = await pull({ dryRun: true });
  expect(dry.rows.read).toBe(2);
  expect(dry.slot?.lagBytes).toBeGreaterThan(0);
  expect(await slotPosition()).toBe(idle.mark?.after);

  await rollback({ config: lake.config, table: "t", to: String(first.snapshotId) });
  expect(await refusal(pull())).toMatch(/^refused.*ahead of the mark.*--reset-mark/);
  await pull({ resetMark: true });
  await sql("SELECT pg_drop_replication_slot('$t'); DELETE FROM $t WHERE id = 2");
  expect(await refusal(pull())).toMatch(/^refused.*does not exist.*--reset-mark/);
  await pull({ resetMark: true });
  expect(await versions()).toEqual(["1 a", "1 c *", "2 b", "3 late *"]);

  const other = await newReplicated(uri, { from: name, publication: name, slot: name });
  expect(await refusal(other.pull())).toMatch(/^refused.*exists, but default.t has no mark of it/);
});

test("a value that cannot be stored, early in a long log, is refused until an expression replaces it", async () => {
  const { sql, pull, set, lake, versions } = await newReplicated(uri, { fetch_size: 1 });
  await sql(
    `CREATE TABLE $t (id int PRIMARY KEY, day date, body text); ALTER TABLE $t REPLICA IDENTITY FULL; ${PUBLISH}`,
  );
  await pull();
  await sql(`INSERT INTO $t VALUES (1, 'infinity');
    INSERT INTO $t SELECT id, NULL, repeat('x', 50000) FROM generate_series(2, 100) AS id`);
  expect(await lake.cli("pull", "p")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/infinity.*--reset-mark/),
  });
  await set({ fetch_size: undefined, columns: "id, nullif(day, 'infinity') AS day, body", where: "id = 1" });
  await pull();
  expect(await versions()).toEqual(["1 null null *"]);
});

test("a change has the values of a copy, whatever the source's settings", async () => {
  const session_init = "SET TimeZone = 'Asia/Tokyo'";
  const { sql, pull, rows } = await newReplicated(`${uri}?options=-cDateStyle%3DGerman`, { session_init });
  await sql(`CREATE DOMAIN $t_code AS varchar(3) NOT NULL; CREATE TYPE $t_mood AS ENUM ('ok');
    CREATE TABLE $t AS SELECT 1 AS id, true AS yes, 9007199254740993 AS big, 0.1::float8 + 0.2 AS ratio, 1.50 AS exact,
      12.34::money AS price, '\\x00ff'::bytea AS bytes, 'a'::char(3) AS padded, B'101' AS bits, 'abc'::$t_code AS code,
      'ok'::$t_mood AS mood, DATE '2024-03-04' AS day, TIMESTAMPTZ '1890-01-01 00:00:00.000001Z' AS instant,
      INTERVAL '-1 day 2 hours' AS span, ARRAY[E'a,"\\\\', NULL, 'NULL'] AS list, '{"a":  1.0}'::json AS document,
      tstzrange('2024-01-01Z', NULL) AS period, '10.0.0.1'::inet AS address, E'😀''\\n' AS "Odd ""name""";
    ALTER TABLE $t ADD PRIMARY KEY (id); ${PUBLISH}`);
  await pull();
  await sql("UPDATE $t SET id = 2");
  await pull();
  const [copied, logged] = (await rows()).map(({ id: _, eff_from_dt: _from, eff_to_dt: _to, ...values }) => values);
  expect(copied).toMatchObject({ big: 9007199254740993n, list: ['a,"\\', null, "NULL"], bits: "101" });
  expect(logged).toEqual(copied);
});

test("with whole rows in the log, conditions, expressions and generated columns apply to changes", async () => {
  const { sql, pull, versions } = await newReplicated(uri, {
    key: "code",
    columns: "name AS code, length(body) AS size, twice",
    where: "n < 10",
    source_where: "twice <> 10",
    select: "code, size + 1 AS size, twice",
  });
  await sql(`CREATE TABLE $t (id serial PRIMARY KEY, name text UNIQUE, n int, body text DEFAULT repeat('x', 4000),
      twice int GENERATED ALWAYS AS (n * 2) STORED);
    ALTER TABLE $t ALTER body SET STORAGE EXTERNAL, REPLICA IDENTITY FULL; ${PUBLISH};
    INSERT INTO $t (name, n) VALUES ('a', 1), ('b', 2), ('c', 3), ('d', 40), ('e', 4)`);
  await pull();
  await sql(`UPDATE $t SET id = -id, n = CASE name WHEN 'a' THEN 10 WHEN 'b' THEN 5 WHEN 'd' THEN 6 ELSE n END;
    UPDATE $t SET name = 'f' WHERE name = 'e'`);
  await pull();
  expect(await versions()).toEqual(["a 4001 2", "b 4001 4", "c 4001 6 *", "d 4001 12 *", "e 4001 8", "f 4001 8 *"]);
  await sql("TRUNCATE $t");
  await pull();
  expect((await versions()).join()).not.toContain("*");
});

test("what changes rows without a trace in the log makes it copy again, after the logged changes", async () => {
  const { sql, pull, set, versions } = await newReplicated(uri);
  await sql(`CREATE TABLE $t (id int PRIMARY KEY, name text) PARTITION BY RANGE (id);
    CREATE TABLE $t_low PARTITION OF $t FOR VALUES FROM (0) TO (10); CREATE TABLE $t_high PARTITION OF $t DEFAULT;
    ${PUBLISH} WHERE (id <> 3) WITH (publish_via_partition_root); INSERT INTO $t VALUES (1, 'a'), (2, 'b'), (3, 'x')`);
  await pull();
  await sql("UPDATE $t SET id = 11 WHERE id = 1");
  await sql("TRUNCATE $t_low");
  await pull();
  expect(await versions()).toEqual(["1 a", "2 b", "11 a *"]);
  await sql("UPDATE $t SET name = 'c'");
  await sql("ALTER TABLE $t ADD tier int DEFAULT 7");
  await pull();
  expect((await versions()).slice(2)).toEqual(["11 a null", "11 c null", "11 c 7 *"]);
  await sql("UPDATE $t SET name = 'd'");
  await sql("ALTER TABLE $t RENAME name TO label");
  await set({ columns: "id, label AS name, tier" });
  await pull();
  expect((await versions()).slice(4)).toEqual(["11 c 7", "11 d 7 *"]);
});

test("a table that the log cannot keep right is refused with the remedy, and leaves no slot", async () => {
  const { name, sql, pull, set, slotPosition } = await newReplicated(uri);
  async function followRemedy(cause: RegExp) {
    const message = await refusal(pull());
    expect(message).toMatch(cause);
    await sql(String(/un in Postgres: (.*)/.exec(message)?.[1]));
  }
  await sql("CREATE TABLE $t AS SELECT 1 AS id, DATE 'infinity' AS day");
  await followRemedy(/publication \w+ does not exist/);
  await sql("ALTER PUBLICATION $t DROP TABLE $t; ALTER PUBLICATION $t SET (publish = 'insert')");
  await followRemedy(/lacks public/);
  await followRemedy(/omits some changes/);
  await followRemedy(/Nothing keeps the key \("id"\) unique/);
  await followRemedy(/does not hold the key/);
  await sql("ALTER TABLE $t ALTER id SET NOT NULL, REPLICA IDENTITY USING INDEX $t_id_idx");
  expect(await refusal(pull())).toMatch(/^refused.*infinity/);
  expect(await slotPosition()).toBeUndefined();

  await set({ columns: "id, nullif(day, 'infinity') AS day" });
  await followRemedy(/does not hold whole rows, which an expression in/);
  await sql("ALTER PUBLICATION $t SET TABLE $t (id)");
  expect(await refusal(pull())).toMatch(/omits the column "day"/);
  await set({ from: `(SELECT * FROM ${name}) AS rows` });
  expect(await refusal(pull())).toMatch(/from must be a table's name/);
  await set({ time: "day" });
  expect(await refusal(pull())).toMatch(/Take out time\./);
});

test("a column that the source loses keeps its logged values, and one that the history regains is copied", async () => {
  const { name, sql, pull, versions, lake } = await newReplicated(uri, { fill_missing: true });
  const table = { config: lake.config, table: "t" };
  await sql(`CREATE TABLE $t (id int PRIMARY KEY, name text, price numeric(4, 1), body text);
    ALTER TABLE $t ALTER body SET STORAGE EXTERNAL; ${PUBLISH};
    INSERT INTO $t VALUES (1, 'a', 1.5, repeat('x', 4000)), (2, 'b', NULL, NULL)`);
  await pull();
  await sql("UPDATE $t SET price = 2.5 WHERE id = 1");
  await sql("ALTER TABLE $t DROP price, DROP body");
  await pull();
  expect(await versions()).toEqual(["1 a 1.5 xxxxxxxx", "1 a 2.5 xxxxxxxx", "1 a null null *", "2 b null null *"]);

  await alter({ ...table, dropColumn: ["name", "price", "body"] });
  await pull();
  expect((await versions()).filter((version) => version.endsWith("*"))).toEqual(["1 a *", "2 b *"]);
  expect((await erase({ ...table, id: ["2"], dryRun: true })).unreached.join()).toContain(`the slot ${name}`);
});

test("the key is the primary key unless it is set, and 1.0 is the same key as 1.00", async () => {
  const { sql, pull, rows } = await newReplicated(uri);
  await sql(`CREATE TABLE $t (region text, code numeric, id int, PRIMARY KEY (region, code)); ${PUBLISH};
    INSERT INTO $t VALUES ('eu', 1.0, 7), ('us', 1.0, 7)`);
  await pull();
  await sql("UPDATE $t SET code = CASE region WHEN 'eu' THEN 1.00 ELSE 10 END");
  expect((await pull()).rows).toMatchObject({ read: 3 });
  expect(await rows()).toHaveLength(3);
});
