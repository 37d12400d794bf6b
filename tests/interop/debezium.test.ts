import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { join as joinPath } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { copyInit, join } from "../../src/index.ts";
import { startCli } from "../support/cli.ts";
import { newLake } from "../support/lake.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { newWorkload } from "../support/workload.ts";
import { newDebezium } from "./support/debezium.ts";

const SEED = Number(process.env.SCD2_TEST_MODEL_SEED ?? 1);
const WIDE = "-1234567890123456789012345678901234567890123456789.5";

/** Each column's type in Postgres, a value, and what `show` prints for it. */
const VALUES = {
  amount: ["numeric(38, 2)", "-0.01", "-0.01"],
  free: ["numeric", "-12.345", "-12.345000000000000000"],
  wide: ["numeric(50, 1)", WIDE, WIDE],
  born: ["date", "1969-12-31", "1969-12-31"],
  alarm: ["time(3)", "01:02:03.5", "01:02:03.5"],
  lap: ["time", "23:59:59.999999", "23:59:59.999999"],
  seen: ["timestamp(3)", "1969-12-31 23:59:59.5", "1969-12-31T23:59:59.5"],
  paid: ["timestamp", "2024-01-31 12:00:00.123456", "2024-01-31T12:00:00.123456"],
  sent: ["timestamptz", "2024-01-31 12:00:00+03", "2024-01-31T09:00:00+00:00"],
  last_day: ["date", "infinity", "infinity"],
  first_day: ["date", "-infinity", "-infinity"],
  last_milli: ["timestamp(3)", "infinity", "infinity"],
  first_micro: ["timestamp", "-infinity", "-infinity"],
  last_instant: ["timestamptz", "infinity", "infinity"],
  tag: ["uuid", "00000000-0000-4000-8000-00000000000a", "00000000-0000-4000-8000-00000000000a"],
  days: ["date[]", "{1970-01-02,NULL}", ["1970-01-02", null]],
  ratio: ["real", "0.1", 0.1],
};
const AS_TEXT = ["wide", "last_day", "first_day", "last_milli", "first_micro", "last_instant"];

/** Values that Postgres stores out of line. */
const LARGE = {
  photo: ["bytea", "decode(repeat('ab', 3000), 'hex')"],
  document: ["jsonb", "to_jsonb(repeat('x', 3000))"],
  words: ["text[]", "array_fill('word'::text, '{900}')"],
  counts: ["int[]", "array_fill(7, '{900}')"],
  tags: ["uuid[]", "array_fill('00000000-0000-4000-8000-00000000000a'::uuid, '{300}')"],
};

const insertTyped = (id: number) =>
  `INSERT INTO typed VALUES (${id}, 0, ${Object.values(VALUES).map(([, value]) => `'${value}'`)}, ${Object.values(LARGE).map(([, value]) => value)})`;

test("real Debezium follows a random workload through kills, and its values come out as they went in", async () => {
  const [lake, uri] = await Promise.all([newLake(), newDatabase()]);
  const workload = await newWorkload(uri, { seed: SEED });
  onTestFinished(async () => void (await workload.close()));
  await queryPostgres(
    uri,
    `CREATE TABLE typed (id int PRIMARY KEY, step int, ${Object.entries({ ...VALUES, ...LARGE }).map(([name, [type]]) => `${name} ${type}`)});
     ALTER TABLE typed ${Object.keys(LARGE).map((name) => `ALTER ${name} SET STORAGE EXTERNAL`)};
     CREATE TABLE the_end (id int PRIMARY KEY); ${insertTyped(1)}`,
  );
  const debezium = await newDebezium(uri, lake.dir);
  const where = "source.table = 'clients'";
  const load = { config: lake.config, table: "clients", from: debezium.topic, feed: "debezium", where } as const;

  async function killedLoad(stage: string) {
    const args = ["join", "clients", "--from", debezium.topic, "--feed", "debezium", "--where", where];
    const { child } = startCli(args, { cwd: lake.dir });
    child.stderr.on("data", (text) => text.includes(stage) && child.kill("SIGKILL"));
    await once(child, "close");
  }

  const first = debezium.start(12);
  await first.wrote('"snapshot":"last"');
  await copyInit(load);
  await workload.run(25);
  await first.died();

  const second = debezium.start(45);
  await killedLoad("read");
  await workload.truncate();
  await workload.run(30);
  await join(load);
  await second.died();

  const third = debezium.start();
  await workload.run(20);
  await killedLoad("validate");
  await queryPostgres(uri, insertTyped(2));
  await queryPostgres(uri, "UPDATE typed SET step = 1, id = id * 10");
  await queryPostgres(uri, "INSERT INTO the_end VALUES (1)");
  await third.wrote('"table":"the_end"');
  await third.kill();
  await join(load);
  const history = await lake.rows("clients");
  workload.assertHistory(history);

  const lines = await debezium.lines();
  const changes = lines.flatMap((line) => /"table":"clients","txId":\d+,"lsn":\d+.*"op":"[cud]"/.exec(line) ?? []);
  expect(new Set(changes).size, "some changes were replayed").toBeLessThan(changes.length);

  // The same records without their schemas, and backwards, make the same history.
  const bare = joinPath(lake.dir, "bare.jsonl");
  await writeFile(
    bare,
    lines
      .map((line) => line.replace(/^\{"schema":.*?,"payload":(.*)\}$/, "$1"))
      .reverse()
      .join("\n"),
  );
  await copyInit({ ...load, table: "bare", from: bare, types: { amount: "decimal(12,2)" } });
  expect(await lake.rows("bare")).toEqual(history);

  const types = Object.fromEntries(AS_TEXT.map((name) => [name, "string"]));
  await copyInit({ ...load, table: "typed", where: "source.table = 'typed'", types });
  const typed = await lake.rows("typed");
  const shown = Object.fromEntries(Object.entries(VALUES).map(([name, [, , value]]) => [name, value]));
  const large = Object.fromEntries(Object.keys(LARGE).map((name) => [name, typed[0][name]]));
  expect(large.counts).toEqual(Array(900).fill(7));
  expect(typed).toMatchObject([1, 2, 10, 20].map((id) => ({ id, ...shown, ...large })));
});
