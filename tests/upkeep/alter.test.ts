import { writeFile } from "node:fs/promises";
import { join as joinPath } from "node:path";
import { expect, test } from "vitest";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { currentState } from "../../src/history/state.ts";
import { currentSchema, nextTimestamp, withCurrentSnapshot } from "../../src/iceberg/metadata.ts";
import { alter, check, copyInit, join, maintain, rollback } from "../../src/index.ts";
import { day, failure, newTable, OPEN, on, state, TWO_MONTHS, versions } from "../loader/support.ts";

async function newLake(options = {}) {
  const lake = await newTable(options);
  const metadata = async (table = "t") => (await lake.inspect(table)).table.metadata;
  return {
    ...lake,
    metadata,
    alter: (changes) => alter({ ...lake.common, ...changes }),
    rollback: (to) => rollback({ ...lake.common, to }),
    /** All that a rollback must restore. */
    async everything() {
      const now = await metadata();
      const layout = [now["current-schema-id"], now["default-spec-id"], now["default-sort-order-id"]];
      return { rows: await lake.rows("t"), layout, properties: now.properties, state: currentState(now) };
    },
  };
}

const SNAPSHOT = (rows) => `FROM (VALUES ${rows}) AS t(id, zip, price, note, junk)`;

test("one commit makes every kind of change, loads go on after it, and rollback goes both ways", async () => {
  const lake = await newLake();
  await lake.init(SNAPSHOT("(1, 7, 1.5, 'a', 0), (2, 8, 2.5, 'b', 0)"), on(1, { untracked: ["zip"] }));
  const second = await lake.join(
    SNAPSHOT("(1, 7, 1.6, 'a', 0), (2, 8, 2.5, 'b', 0)"),
    on(2, { mode: "merge-on-read" }),
  );
  const before = await lake.everything();
  const changes = {
    rename: { id: "code", eff_to_dt: "till", note: "junk" },
    dropColumn: ["junk"],
    types: { code: "string", zip: "string", price: "decimal(9,3)" },
    partitioning: "month(till)",
    mode: "auto",
    set: { "commit.retry.num-retries": "3", "commit.retry.max-wait-ms": "", owner: "a=b,c" },
  };
  const stored = await lake.stored();
  expect(await lake.alter({ ...changes, dryRun: true })).toMatchObject({ status: "dry-run", files: { added: 0 } });
  expect(await lake.stored()).toEqual(stored);

  const altered = await lake.alter(changes);
  expect(altered).toMatchObject({ undoSnapshotId: second.snapshotId, lasting: [], rows: { rewritten: 3 } });
  expect(await lake.alter(changes)).toMatchObject({ status: "unchanged", snapshotId: altered.snapshotId });
  const { snapshots, schemas, properties } = await lake.metadata();
  expect(schemas).toHaveLength(2);
  expect(snapshots).toHaveLength(3);
  expect(properties).toMatchObject({
    "scd2.key": "code",
    "scd2.valid-to": "till",
    "scd2.mode": "auto",
    owner: "a=b,c",
  });
  expect(properties["write.metadata.metrics.column.code"]).toBe("truncate(64)");
  expect(properties).not.toHaveProperty(["commit.retry.max-wait-ms"]);

  const next =
    "FROM (VALUES ('1', '007', 1.6, 'a', NULL::INT), ('x', '8', 2.125, 'b', NULL)) AS t(code, zip, price, junk, more)";
  const third = await lake.join(next, on(3));
  expect((await lake.values()).map((row) => row.map(String).join())).toEqual([
    `1,7,1.500,a,${day(1)},${day(1)},null`,
    `1,007,1.600,a,${day(2)},${OPEN},null`,
    `2,8,2.500,b,${day(1)},${day(2)},null`,
    `x,8,2.125,b,${day(3)},${OPEN},null`,
  ]);
  expect((await check({ ...lake.common, deep: true })).problems).toEqual([]);
  const after = await lake.everything();

  await lake.rollback(second.snapshotId);
  expect(await lake.everything()).toEqual(before);
  await lake.rollback(third.snapshotId);
  expect(await lake.everything()).toEqual(after);
  await lake.init(state([1, "a"]), on(4, { replace: true }));
  await lake.rollback(second.snapshotId);
  expect(await lake.everything()).toEqual(before);
});

test("names swap once, settings that lag are named, and a load suggests the rename", async () => {
  const lake = await newLake({ ini: "[table.t]\nkey = id" });
  const first = await lake.source("SELECT 1 AS id, 'x' AS a, 'y' AS b, 'z' AS city");
  await copyInit({ ...lake.common, from: first, ...on(1) });
  const renamed = `SELECT 1 AS id, 'x' AS a, 'y' AS b, 'z' AS "home town"`;
  expect((await failure(lake.join(renamed, on(2)))).message).toMatch(
    /: scd2 alter default.t --rename 'city=home town'$/,
  );
  await lake.alter({ rename: { city: "home town" } });
  expect((await lake.join(renamed, on(2))).status).toBe("unchanged");
  for (const type of ["binary", "string"]) await lake.alter({ types: { "home town": type } });
  expect((await check({ ...lake.common, against: [first], ...on(1) })).problems).toEqual([]);
  expect((await failure(join({ ...lake.common, from: first, ...on(3) }))).message).toContain("AS in --select");

  for (const _ of ["first try", "second try"]) await lake.alter({ rename: { a: "b", b: "a", id: "ID" } });
  expect(await lake.rows("t")).toMatchObject([{ ID: 1, b: "x", a: "y" }]);
  expect(lake.notices).toContainEqual(expect.stringMatching(/\[table.default.t\].*its key/));
});

test("what cannot be exact, or would break the table, is refused", async () => {
  const lake = await newLake();
  const rows = `FROM (VALUES
    ('1.0', '007', '1.5', 1.25, TIMESTAMP '2024-01-01 10:00', 'eu', '0.1', 1, DATE '2024-01-01', DATE '2024-01-01'),
    ('1.0', '8', '1.50', 2, NULL, 'eu', '9007199254740993', 1, DATE '2024-01-02', DATE '${OPEN}'),
    ('1', '9', NULL, 2, NULL, 'us', NULL, 1, DATE '2024-01-02', DATE '${OPEN}')
  ) AS t(id, zip, rate, price, seen, region, big, n, eff_from_dt, eff_to_dt)`;
  await lake.init(rows, { partitioning: "region" });
  const stored = await lake.stored();
  for (const [changes, message] of [
    [{}, "Say what to change"],
    [{ types: { zip: "int" } }, '"007" of "zip"'],
    [{ types: { id: "long" } }, "two keys would become one"],
    [{ types: { rate: "decimal(9,2)" } }, '"1.5" and "1.50"'],
    [{ types: { price: "decimal(9,1)" } }, '"1.25"'],
    [{ types: { seen: "date" } }, "2024-01-01 10:00:00"],
    [{ types: { big: "double" } }, "9007199254740993"],
    [{ types: { id: "double" } }, "cannot identify"],
    [{ types: { n: "date" } }, "no int is exactly one"],
    [{ types: { eff_from_dt: "timestamp" } }, "validity"],
    [{ dropColumn: ["id"] }, "a key column"],
    [{ dropColumn: ["region"] }, "is partitioned"],
    [{ dropColumn: ["nope"] }, 'no column "nope"'],
    [{ rename: { zip: "RATE" } }, "two columns"],
    [{ rename: { zip: "__scd2_x" } }, "no column can have"],
    [{ untracked: ["eff_to_dt"] }, "key or validity"],
    [{ set: { "scd2.key": "zip" } }, "scd2 keeps"],
    [{ set: { uuid: "x" } }, "reserves"],
    [{ set: { "s3.secret-access-key": "x" } }, "secrets"],
    [{ set: { "write.target-file-size-bytes": "128MB" } }, "no unit"],
    [{ set: { "schema.name-mapping.default": "{" } }, "name mapping"],
  ]) {
    expect((await failure(lake.alter(changes))).message).toContain(message);
  }
  expect(await lake.stored()).toEqual(stored);

  const widened = await lake.alter({ types: { n: "long" }, partitioning: "none" });
  expect(widened).toMatchObject({ files: { removed: 0 }, lasting: [expect.stringContaining('"n" stays long')] });
  expect((await failure(lake.alter({ dropColumn: ["region"] }))).message).toContain("older files");
  await maintain(lake.common);
  await lake.alter({ dropColumn: ["region"], types: { seen: "string" } });
  expect((await lake.rows("t")).map(({ seen }) => seen)).toEqual([null, "2024-01-01T10:00:00", null]);
});

test("maintain moves the files into a new layout, without their deleted rows", async () => {
  const lake = await newLake();
  await lake.init(versions([1, "a", "2023-01-01"], [2, "b", "2023-01-01"], [3, "c", "2023-03-01"]), {
    partitioning: TWO_MONTHS,
  });
  await lake.join(versions([1, "a", "2023-01-01", "2023-05-31"], [1, "d", "2023-06-01"]), { mode: "merge-on-read" });
  await lake.alter({ partitioning: "auto" });
  await lake.join(versions([4, "e", "2023-07-01"]));
  expect(lake.notices.at(-1)).toContain("earlier layout");
  const rows = await lake.values();
  expect(await maintain({ ...lake.common, dryRun: true })).toMatchObject({ moved: { files: 4, added: 0 } });
  expect(await maintain(lake.common)).toMatchObject({ moved: { files: 4, added: 2, rows: 4 } });
  const { files } = await lake.inspect("t");
  expect(files.map(({ file, deletes }) => [file.partition, deletes]).sort()).toEqual([
    [[4029], []],
    [[53], []],
  ]);
  expect(await lake.values()).toEqual(rows);
  expect((await maintain(lake.common)).status).toBe("unchanged");
});

test("late, replayed and completed events find their columns after a change of type", async () => {
  const lake = await newLake();
  const options = { ...lake.common, kind: "events", time: "at", keepPrevious: "absent" };
  let count = 0;
  async function load(command, ...events) {
    const from = joinPath(lake.dir, `${count++}.jsonl`);
    await writeFile(from, events.map((event) => JSON.stringify({ ...event, at: day(event.at) })).join("\n"));
    return command({ ...options, from });
  }
  await load(copyInit, { id: 1, at: 1, zip: 10, city: "a", old: 1 }, { id: 1, at: 5, city: "b" });
  await load(join, { id: 1, at: 9, zip: 12, tier: "gold" });
  await lake.alter({ rename: { city: "town" }, dropColumn: ["old"], types: { zip: "string", id: "string" } });
  const names = currentSchema(await lake.metadata("t__events")).fields.map(({ name }) => name);
  expect(names.slice(-4)).toEqual(["id", "zip", "town", "tier"]);

  const replay = await load(join, { id: "1", at: 1, zip: "10", town: "a" }, { id: "1", at: 5, town: "b" });
  expect(replay.rows).toMatchObject({ unchanged: 2, added: 0 });
  expect((await failure(load(join, { id: "1", at: 9, zip: "13", tier: "gold" }))).message).toContain("same time");
  await load(join, { id: "1", at: 3, zip: "011", tier: "tin" }, { id: "1", at: 1, zip: "10", town: "a", tier: "new" });
  expect((await lake.rows("t")).map(({ zip, town, tier, eff_from_dt }) => [eff_from_dt, zip, town, tier])).toEqual([
    [day(1), "10", "a", "new"],
    [day(3), "011", "a", "tin"],
    [day(5), "011", "b", "tin"],
    [day(9), "12", "b", "gold"],
  ]);
  expect((await failure(lake.alter({ table: "t__events", mode: "auto" }))).message).toContain("Alter default.t");
});

test("a load that an alter overtakes starts again, and another engine's rollback of a type is noticed", async () => {
  const lake = await newLake({ ini: "[table.t]\nkind = snapshot" });
  const first = await lake.init("SELECT 1 AS id, 7 AS zip", on(1));
  const from = await lake.source("SELECT 1 AS id, 8 AS zip");
  const [, altered] = await Promise.all([
    join({ ...lake.common, from, ...on(2) }),
    lake.alter({ types: { zip: "string" } }),
  ]);
  expect((await lake.rows("t")).map(({ zip }) => zip)).toEqual(["7", "8"]);

  const { table } = await lake.inspect("t");
  const moved = withCurrentSnapshot(table.metadata, BigInt(first.snapshotId), nextTimestamp(table.metadata));
  await lake.run((run) => commitMetadata(run, table, moved));
  expect((await failure(lake.rows("t"))).message).toContain(`--to ${altered.snapshotId}, and then`);
  for (const to of [altered.snapshotId, first.snapshotId]) await lake.rollback(to);
  expect(await lake.rows("t")).toMatchObject([{ zip: 7 }]);
});
