import { writeFile } from "node:fs/promises";
import { join as joinPath } from "node:path";
import { expect, test } from "vitest";
import { alter, check, copyInit, join, maintain, rollback } from "../../src/index.ts";
import { BOTH, expectComputed, micros, plant, surrogate } from "./computed.ts";
import { day, failure, newTable, on, state, versions } from "./support.ts";

const columnsOf = async (lake, table = "t") => Object.keys((await lake.rows(table))[0]);

test("late events, deletes and truncates leave both right, and the events table without them", async () => {
  const lake = await newTable({ ini: "[table.t]\ncurrent_flag = is_current\nsurrogate_key = sk" });
  const options = { kind: "events", time: "t", deleteWhen: "op = 'd'", truncateWhen: "op = 't'", drop: ["op"] };
  const events = (...rows) =>
    lake.source(`SELECT id, value, t::DATE AS t, op
      FROM (VALUES ${rows.map(([id, value, at, op = "u"]) => `(${id}, '${value}', '${day(at)}', '${op}')`)}) v(id, value, t, op)`);
  const against = [
    await events([1, "a", 5], [2, "b", 5], [3, "c", 5], [3, "c", 6]),
    await events([1, "a", 2], [2, "B", 3], [3, "", 7, "d"], ["NULL", "", 9, "t"], [1, "z", 10]),
  ];
  await copyInit({ ...lake.common, ...options, from: against[0], mode: "merge-on-read" });
  await join({ ...lake.common, ...options, from: against[1] });
  await maintain(lake.common);
  await expectComputed(lake, 5);
  expect((await columnsOf(lake, "t__events")).filter((name) => !name.startsWith("__"))).toEqual(["id", "value"]);
  expect((await check({ ...lake.common, ...options, against })).problems).toEqual([]);
});

test("they follow a backfill, a corrected snapshot, a wider key and a rollback", async () => {
  const lake = await newTable();
  const first = await lake.init(state([1, "a"], [2, "b"]), on(5, { ...BOTH, partitioning: "is_current" }));
  await lake.join(state([1, "a"], [2, "old"]), on(2, { backfill: true }));
  await lake.join(state([1, "wrong"], [2, "b"]), on(7));
  await lake.join(`SELECT id::BIGINT AS id, value FROM (${state([1, "a"], [2, "b"])})`, on(7));
  await expectComputed(lake, 3);
  await rollback({ ...lake.common, to: first.snapshotId });
  await expectComputed(lake, 2);

  const carrying = `SELECT *, true AS IS_CURRENT FROM (${state([1, "a"], [2, "b"])})`;
  expect((await failure(lake.join(carrying, on(8)))).message).toMatch(
    /"is_current", which the table fills itself.*--drop/,
  );
  expect((await lake.join(carrying, on(8, { drop: ["is_current"] }))).status).toBe("unchanged");
});

test("a source of versions that has them is verified, and check's remedy mends them", async () => {
  const lake = await newTable();
  const csv = joinPath(lake.dir, "rows.csv");
  const sk = surrogate(1, micros(day(1)));
  await writeFile(csv, `id,value,eff_from_dt,eff_to_dt,sk,is_current\n1,a,${day(1)},5999-12-31,${sk},Y\n`);
  await copyInit({ ...lake.common, ...BOTH, from: csv });

  // The open row and the closed one differ in their flags alone.
  const change = versions([1, "a", day(1)], [1, "a", day(1), day(2)], [1, "b", day(3)]);
  for (const column of ["true AS is_current", `'${sk}' AS sk`, "7 AS sk"]) {
    const { message } = await failure(lake.join(`SELECT *, ${column} FROM (${change})`));
    expect(message).toContain(`--drop ${column.split(" ").at(-1)}`);
  }
  await lake.join(`SELECT *, 7 AS sk FROM (${change})`, { drop: ["sk"] });
  await expectComputed(lake, 2);

  await plant(
    lake,
    `SELECT *, '${sk}' AS sk, true AS is_current FROM (${versions([1, "a", day(1), day(2)], [1, "b", day(3)])})`,
  );
  const { problems } = await check(lake.common);
  expect(problems).toMatchObject([
    { rule: "wrong-surrogate-key", count: 1 },
    { rule: "wrong-current-flag", count: 1 },
  ]);
  await join({ ...lake.common, from: "table:t", drop: ["sk", "is_current"] });
  await expectComputed(lake, 2);
});

test("a replace keeps the settings while its source has the columns", async () => {
  const lake = await newTable();
  const rows = versions([1, "a", day(1), day(2)], [1, "b", day(3)]);
  await lake.init(rows);
  expect((await failure(lake.join(rows, BOTH))).message).toMatch(/--surrogate-key sk contradicts.*copy_init --replace/);
  const own = { ...lake.common, from: "table:t", replace: true };
  await copyInit({ ...own, ...BOTH });
  await expectComputed(lake, 2);

  const { snapshotId } = await copyInit({ ...own, key: ["value", "id"] });
  expect((await lake.rows("t"))[0].sk).toBe(surrogate("a", 1, micros(day(1))));

  const stale = `SELECT *, 'stale' AS sk, NULL AS is_current FROM (${rows})`;
  expect((await failure(lake.init(stale, { replace: true }))).message).toContain("--drop sk");
  await lake.init(stale, { replace: true, drop: ["sk"] });
  await expectComputed(lake, 2);

  await lake.init(rows, { replace: true });
  expect(lake.notices).toContain("scd2.current-flag changes from is_current to none.");
  expect(JSON.stringify((await lake.inspect("t")).table.metadata.properties)).not.toMatch(/current-flag|surrogate/);
  await rollback({ ...lake.common, to: snapshotId });
  await lake.join(versions([2, "c", day(4)]));
  expect((await lake.rows("t"))[2]).toMatchObject({ sk: surrogate("c", 2, micros(day(4))), is_current: true });
});

test("alter carries both along, also past the events table, and rollback takes that back", async () => {
  const lake = await newTable();
  const options = { kind: "events", time: "t", key: ["id", "born"] };
  const event = (at, born = "DATE '1970-01-02'") =>
    `SELECT 7 AS id, ${born} AS born, ${at} AS n, DATE '${day(at)}' AS t`;
  const first = await lake.init(event(5), { ...options, ...BOTH });
  const before = await lake.rows("t");
  for (const change of [{ types: { sk: "binary" } }, { untracked: ["is_current"] }]) {
    expect((await failure(alter({ ...lake.common, ...change }))).message).toContain("which the table fills itself");
  }

  await alter({
    ...lake.common,
    rename: { sk: "version" },
    dropColumn: ["is_current"],
    types: { id: "string", born: "string" },
  });
  expect(lake.notices.join()).toContain('"version" is worked out anew');
  await lake.join(event(9, "'1970-01-02'"), options);
  expect((await lake.rows("t")).map(({ version }) => version)).toEqual(
    [5, 9].map((at) => surrogate(7, "1970-01-02", micros(day(at)))),
  );
  expect(await columnsOf(lake, "t__events")).not.toContain("version");
  const { properties } = (await lake.inspect("t")).table.metadata;
  expect([properties["scd2.surrogate-key"], properties["scd2.current-flag-id"]]).toEqual(["version", undefined]);

  await rollback({ ...lake.common, to: first.snapshotId });
  await lake.join(event(9), options);
  expect(await lake.rows("t")).toMatchObject([{ sk: before[0].sk, is_current: false }, { is_current: true }]);
});

test.each([
  { currentFlag: "ID" },
  { currentFlag: "x", surrogateKey: "X" },
  { surrogateKey: "__scd2_at" },
  { currentFlag: "" },
])("%j is refused", async (options) => {
  const lake = await newTable();
  expect((await failure(lake.init(versions([1, "a", day(1)]), options))).message).toContain("Give a name of its own");
});
