// Iceberg's own REST server. The catalog's contract and the races run on it too; see vitest.config.ts.
import { appendFile, readdir, readFile, utimes, writeFile } from "node:fs/promises";
import { join as joinPath } from "node:path";
import { parse, stringify } from "lossless-json";
import { afterAll, expect, test } from "vitest";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { loadTable } from "../../src/catalog/table.ts";
import * as scd2 from "../../src/index.ts";
import { FAULTS } from "../faults/faults.ts";
import { removeSites } from "../faults/prepared.ts";
import { seeded } from "../faults/random.ts";
import { playRound } from "../faults/round.ts";
import { day, OPEN, versions, withLoads } from "../loader/support.ts";
import { failure, passOn, startFront } from "../support/front.ts";
import { newLake } from "../support/lake.ts";
import { IN_SPARK, sharedLake, sorted, TABLE } from "./support/shared-lake.ts";
import { connectUrl, sparkSection } from "./support/spark-lake.ts";
import { startVendor } from "./support/vendor.ts";

const EVENTS = { kind: "events", time: "at" };
const FIRST_EVENTS = { ...EVENTS, endBound: "exclusive" };
const events = (...rows) =>
  `SELECT a::BIGINT AS id, b AS value, c::DATE AS "at" FROM (VALUES ${rows.map(([id, value, at]) => `(${id}, '${value}', '${day(at)}')`)}) AS t(a, b, c)`;

const isCommit = ({ method, url }) => method === "POST" && /\/tables\//.test(url);

/** The server behind a front whose tokens last four requests. `front.handle` may answer in its place, or pass a request on. */
async function behindFront(options = {}) {
  const lake = await newLake({ catalog: "rest", ...options });
  let issued = 0;
  const uses = new Map();
  const front = {
    handle: () => undefined,
    ...(await startFront(async (asked) => {
      if (asked.url === "/v1/oauth/tokens") return { body: { access_token: `token-${++issued}` } };
      const token = asked.headers.authorization;
      uses.set(token, (uses.get(token) ?? 0) + 1);
      if (!token?.startsWith("Bearer token-") || uses.get(token) > 4) return failure(419);
      const pass = () => passOn(lake.catalogUri, asked);
      return (await front.handle(asked, pass)) ?? pass();
    })),
  };
  const direct = { config: joinPath(lake.dir, "direct.ini"), table: "t" };
  const ini = await readFile(lake.config, "utf8");
  await writeFile(direct.config, ini);
  await writeFile(lake.config, ini.replace(lake.catalogUri, `${front.uri}\ncredential = me:secret`));
  return {
    ...withLoads(lake),
    front,
    direct,
    /** Has the next commit go through `handle`. */
    atCommit(handle) {
      front.handle = (asked, pass) => {
        if (!isCommit(asked)) return undefined;
        front.handle = () => undefined;
        return handle(pass);
      };
    },
  };
}

test("with only the uri changed, the demo runs", async () => {
  const lake = await newLake({ catalog: "rest" });
  const shipped = await readFile(new URL("../../config.ini", import.meta.url), "utf8");
  await writeFile(lake.config, shipped.replace(/^uri = .*/m, `uri = ${lake.catalogUri}`));
  expect(await scd2.demo({ config: lake.config })).toMatchObject({ status: "passed" });
});

test("events and a mart run on both engines, and upkeep, with Spark and PyIceberg writing in between", async () => {
  const lake = await sharedLake({ storage: "s3", catalog: "rest" });
  const facts = await lake.source(events([1, "", 9], [2, "", 9], [4, "", 9]));
  const mart = `facts = ${facts}\ntime = at\nperiod = month\nlookup = ${TABLE}\nlookup_on = id
group_by = lookup.value AS label\nmeasures = count(*) AS facts`;
  await appendFile(lake.config, `${sparkSection(await connectUrl(), lake)}[mart.labels]\n${mart}\n`);
  const onSpark = { engine: "spark" };

  await lake.init(events([1, "a", 1], [2, "b", 1], [3, "c", 1]), { ...FIRST_EVENTS, ...onSpark });
  await lake.spark(`INSERT INTO ${IN_SPARK} VALUES (4, 'd', DATE '${day(1)}', DATE '${OPEN}')`);
  await lake.join(events([1, "a2", 5]), EVENTS);
  await lake.callPyiceberg("delete", { where: "id = 3" });
  const { snapshotId } = await lake.join(events([1, "late", 3], [2, "b2", 4]), { ...EVENTS, ...onSpark });
  await lake.join(`SELECT *, 1 AS more FROM (${events([5, "undone", 6])})`, EVENTS);
  await scd2.rollback({ ...lake.target, to: snapshotId });
  for (const engine of ["spark", "duckdb"])
    await scd2.mart({ config: lake.config, name: "labels", start: day(31), end: day(31), engine });
  const { expired } = await scd2.maintain({ ...lake.target, expireOlderThan: "0s" });
  expect(expired.snapshots).toBeGreaterThan(4);

  const expected = [
    [1, "a", day(1), day(3)],
    [1, "late", day(3), day(5)],
    [1, "a2", day(5), OPEN],
    [2, "b", day(1), day(4)],
    [2, "b2", day(4), OPEN],
    [4, "d", day(1), OPEN],
  ].map(([id, value, eff_from_dt, eff_to_dt]) => ({ id, value, eff_from_dt, eff_to_dt }));
  const readers = [await lake.shown(), await lake.spark(`SELECT * FROM ${IN_SPARK}`), (await lake.pyiceberg()).rows];
  expect(readers.map(sorted)).toEqual(Array(3).fill(sorted(expected)));
  await lake.expectSound();
  expect(await lake.spark("SELECT label FROM default.default.labels ORDER BY 1")).toEqual(
    ["a2", "b2", "d"].map((label) => ({ label })),
  );
  expect(await lake.spark(`SELECT id FROM ${IN_SPARK}__events WHERE value = 'late'`)).toEqual([{ id: 1 }]);
  const names = await lake.run(({ catalog }) => catalog.list());
  expect(names.map(({ name }) => name)).toEqual([TABLE, `${TABLE}__events`, "labels"]);
  expect(await lake.spark("SHOW NAMESPACES IN default")).toHaveLength(1);
});

test("each answer to a commit, and the lack of one, ends in one snapshot", async () => {
  const lake = await behindFront();
  let ids = 0;
  const row = () => versions([++ids, "a", day(1)]);
  const rival = async () => scd2.join({ ...lake.direct, from: await lake.source(row()) });
  const CASES = {
    "landed, then 502": (pass) => pass().then(() => failure(502)),
    "landed, then a page that is no table": (pass) => pass().then(() => ({ body: "<html>" })),
    "landed, then 409 from the server's own retry": (pass) => pass().then(() => failure(409)),
    "landed and built on, then no answer": (pass) =>
      pass()
        .then(rival)
        .then(() => "reset"),
    "503 and not landed": () => failure(503),
    "501 and not landed": () => failure(501),
    "429": () => failure(429),
    "a rival, then no answer": () => rival().then(() => "reset"),
    "a rival, then 400": () => rival().then(() => failure(400, "ValidationException")),
    "a rival, then the server's 409": (pass) => rival().then(pass),
  };
  lake.atCommit(CASES["landed, then 502"]);
  const first = await lake.init(row());
  for (const [name, handle] of Object.entries(CASES)) {
    lake.atCommit(handle);
    const { status, snapshotId } = await lake.join(row());
    const { snapshots } = (await lake.inspect("t")).table.metadata;
    expect([status, snapshots.length], name).toEqual(["committed", ids]);
    expect(String(snapshots.at(name.includes("built on") ? -2 : -1)["snapshot-id"]), name).toBe(snapshotId);
  }
  expect(await lake.values()).toHaveLength(ids);

  const files = await lake.stored();
  lake.atCommit(() => failure(403, "ForbiddenException", "No"));
  await expect(lake.join(row())).rejects.toThrow(/refuses to commit to default.t \(HTTP 403 ForbiddenException: No\)/);
  expect(await lake.stored()).toEqual(files);

  // The rollback has landed, so a second one must not undo the rival's load.
  lake.atCommit(CASES["landed and built on, then no answer"]);
  await scd2.rollback({ ...lake.common, to: first.snapshotId });
  expect((await lake.values()).map(([id]) => id)).toEqual([1, ids]);

  // The snapshot lands, is built on and expires. No trace of it is left, and yet the table needs its files.
  const change = (next) =>
    lake.run(async (run) => {
      const table = await loadTable(run, { namespace: "default", name: "t" });
      await commitMetadata(run, table, { ...table.metadata, ...next(table.metadata) });
    });
  await change(({ properties }) => ({ properties: { ...properties, "commit.status-check.num-retries": "0" } }));
  lake.atCommit(async (pass) => {
    await pass();
    await change(({ snapshots, refs }) => ({
      snapshots: [{ ...snapshots.at(-1), "snapshot-id": 5n, "sequence-number": 99 }],
      refs: { main: { ...refs.main, "snapshot-id": 5n } },
    }));
    return "reset";
  });
  await expect(lake.join(row())).rejects.toThrow(/not known whether the commit landed/);
  expect(await lake.values()).toHaveLength(3);
});

test("a server that cannot stage keeps no table of a refused load, and maintain leaves its metadata files", async () => {
  const lake = await behindFront();
  lake.front.handle = ({ body }) =>
    body.includes('"stage-create":true') ? failure(400, "BadRequest", "Stage-create is not supported") : undefined;
  await expect(lake.init(versions([1, "a", day(1)], [1, "b", day(2)]))).rejects.toMatchObject({ kind: "refused" });
  expect((await scd2.tables(lake.common)).tables).toEqual([]);
  await lake.init(events([1, "a", 1]), FIRST_EVENTS);
  await lake.join(events([1, "b", 2]), EVENTS);
  expect(await lake.values()).toEqual([
    [1, "a", day(1), day(2)],
    [1, "b", day(2), OPEN],
  ]);

  const folder = joinPath(lake.dir, "data/warehouse/default/t/metadata");
  const old = { "old.metadata.json": "{}", "old.avro": "" };
  for (const [name, text] of Object.entries(old)) {
    await writeFile(joinPath(folder, name), text);
    await utimes(joinPath(folder, name), 0, 0);
  }
  await scd2.maintain(lake.common);
  expect((await readdir(folder)).filter((name) => name in old)).toEqual(["old.metadata.json"]);
  expect(lake.notices.join()).toMatch(/server owns the metadata files of default.t, so 1 old ones stay/);
});

test("alter, an upgrade to format v3, erase and drop are commits that the server takes", async () => {
  const lake = await behindFront();
  await lake.init(events([1, "a", 1], [2, "b", 1], [3, "c", 1]), FIRST_EVENTS);
  await scd2.alter({ ...lake.common, rename: { value: "label" }, partitioning: "month(eff_to_dt)" });
  await scd2.alter({ ...lake.common, set: { "format-version": "3" }, mode: "merge-on-read" });
  await lake.join(`SELECT id, value AS label, "at" FROM (${events([1, "a2", 2], [2, "b2", 2])})`, EVENTS);
  lake.atCommit((pass) => pass().then(() => "reset"));
  await scd2.erase({ ...lake.common, id: ["2"] });
  await scd2.maintain(lake.common);
  expect(await lake.rows("t")).toEqual([
    { id: 1, label: "a", eff_from_dt: day(1), eff_to_dt: day(2) },
    { id: 1, label: "a2", eff_from_dt: day(2), eff_to_dt: OPEN },
    { id: 3, label: "c", eff_from_dt: day(1), eff_to_dt: OPEN },
  ]);
  expect((await lake.inspect("t")).table.metadata["format-version"]).toBe(3);
  expect(await scd2.check({ ...lake.common, deep: true })).toMatchObject({ status: "passed" });

  await scd2.drop({ ...lake.common, purge: true });
  expect((await scd2.tables(lake.common)).tables).toEqual([]);
  expect((await lake.stored()).filter((path) => /\.(parquet|avro|puffin)$/.test(path))).toEqual([]);
});

test("vended keys may expire at any step of a load or of upkeep", async () => {
  const lake = await behindFront({ storage: "s3" });
  const vendor = await startVendor(lake.s3);
  const ini = await readFile(lake.config, "utf8");
  await writeFile(lake.config, ini.slice(0, ini.indexOf("[s3]")));
  lake.front.handle = async ({ headers }, pass) => {
    const answer = await pass();
    if (answer.status !== 200 || !headers["x-iceberg-access-delegation"]) return answer;
    return { body: stringify({ ...parse(answer.body), config: vendor.vend() }) };
  };

  await lake.init(events([1, "a", 1], [2, "b", 1]), FIRST_EVENTS);
  expect(vendor.expiredAt.splice(0)).toEqual(expect.arrayContaining(["PUT .parquet", "PUT .avro"]));
  await lake.join(events([1, "a2", 2]), EVENTS);
  expect(vendor.expiredAt.splice(0)).toEqual(expect.arrayContaining(["GET .parquet", "PUT .parquet"]));
  await scd2.maintain({ ...lake.common, expireOlderThan: "0s" });
  expect(vendor.expiredAt).toContain("DELETE .avro");
  expect(await lake.values()).toEqual([
    [1, "a", day(1), day(2)],
    [1, "a2", day(2), OPEN],
    [2, "b", day(1), OPEN],
  ]);
  expect((await lake.logs()).join()).not.toMatch(/vended-se/);
});

test("loads run on a server that, like Nessie, keeps no tags and shows only the current snapshot", async () => {
  const lake = await behindFront();
  lake.front.handle = async (asked) => {
    let { body } = asked;
    if (isCommit(asked)) {
      const { requirements, updates } = parse(body);
      if (requirements.some(({ ref = "main" }) => ref !== "main")) return failure(409);
      body = stringify({ requirements, updates: updates.filter(({ type }) => type !== "tag") });
    }
    const answer = await passOn(lake.catalogUri, { ...asked, body });
    if (!answer.body.includes('"table-uuid"')) return answer;
    const { metadata, ...rest } = parse(answer.body);
    const shown = { snapshots: metadata.snapshots.slice(-1), "snapshot-log": metadata["snapshot-log"].slice(-1) };
    return { body: stringify({ ...rest, metadata: { ...metadata, ...shown } }) };
  };
  await lake.init(events([1, "a", 1]), FIRST_EVENTS);
  await lake.join(events([1, "c", 5]), EVENTS);
  await lake.join(events([1, "b", 3]), EVENTS);
  expect((await lake.values()).map(([, value]) => value)).toEqual(["a", "b", "c"]);
});

test("a column that names a partition field takes a new type only with a new name", async () => {
  const lake = await behindFront();
  await lake.init(versions([1, "7", day(1)]), { partitioning: "value" });
  const retyping = scd2.alter({ ...lake.common, types: { value: "int" }, dryRun: true });
  await expect(retyping).rejects.toThrow(/--rename in the same alter/);
  await scd2.alter({ ...lake.common, rename: { value: "code" }, types: { code: "int" } });
  expect(await lake.rows("t")).toMatchObject([{ id: 1, code: 7 }]);
});

afterAll(removeSites);

test.each([
  ["SIGKILL", "join copy-on-write"],
  ["catalog dies after the swap", "join copy-on-write"],
  ["connection lost before the swap", "copy_init"],
  ["connection lost after the swap", "maintain"],
])("%s in %s leaves whole data, and the command can be run again", async (name, job) => {
  const fault = FAULTS.find((each) => each.name === name);
  const { struck } = await playRound({ fault, job, setup: "rest", random: seeded(1, 0) });
  expect(struck || name === "SIGKILL").toBe(true);
});
