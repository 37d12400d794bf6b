import { randomBytes } from "node:crypto";
import { beforeAll, expect, test } from "vitest";
import { commitChange } from "../../src/catalog/commit.ts";
import { carrying, stateAt } from "../../src/history/state.ts";
import { currentSnapshot } from "../../src/iceberg/metadata.ts";
import { maintain } from "../../src/index.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { type Keys, newPull } from "./support.ts";

let uri: string;
beforeAll(async () => {
  uri = await newDatabase();
});

async function newSource(type: string, keys: Keys = {}) {
  const from = `source_${randomBytes(4).toString("hex")}`;
  await queryPostgres(uri, `CREATE TABLE ${from} (id int, changed ${type})`);
  const site = await newPull({
    uri,
    from,
    columns: "id",
    hwm: "changed",
    kind: "snapshot",
    keep_missing: true,
    ...keys,
  });
  return {
    ...site,
    add: (id: number, changed: string) => queryPostgres(uri, `INSERT INTO ${from} VALUES (${id}, ${changed})`),
    ids: async () => (await site.rows()).map((row) => row.id),

    /** Commits a mark that no pull would save. */
    async plantMark(value: string) {
      const { table } = await site.lake.inspect("t");
      const state = stateAt(table.metadata, currentSnapshot(table.metadata));
      const marks = { p: { column: "changed", type, value } };
      await site.lake.run((run) =>
        commitChange(run, table, { added: [], removed: [], ...carrying({ ...state, marks }) }),
      );
    },
  };
}

test.each<[string, Keys]>([
  ["timestamptz", {}],
  ["timestamp", { step: "1d" }],
  ["date", {}],
])("a %s in 2062 is loaded, and later changes still arrive, with %o", async (type, keys) => {
  const { pull, add, ids, notices } = await newSource(type, keys);
  await add(9, "'2062-01-01'");
  expect((await pull()).mark?.after).toBeNull();
  await add(1, "'2024-01-01'");
  await add(2, "'2024-02-01'");
  expect((await pull()).mark?.after).toMatch(/^2024-02-01/);
  await add(3, "now()");
  expect((await pull()).rows).toMatchObject({ read: 2, added: 1 });
  expect(await ids()).toEqual([1, 2, 3, 9]);
  expect(notices.join()).toMatch(/Some values of changed lie in the future, up to 2062-01-01/);
});

test("a mark that is in 2062 goes back to the last sound one, or to the start once that has expired", async () => {
  const { pull, add, ids, notices, plantMark, lake } = await newSource("date", { step: "1d" });
  await add(1, "'2024-01-01'");
  await pull();
  await plantMark("2062-01-01");
  await add(2, "'2024-02-01'");
  await add(3, "'2024-03-01'");
  expect(await pull()).toMatchObject({
    loads: 1,
    rows: { read: 2 },
    mark: { before: "2062-01-01", after: "2024-03-01" },
  });
  expect(notices.join()).toMatch(/2062-01-01, lies in the future.*Reading again from 2024-01-01/);

  await plantMark("2062-01-01");
  await maintain({ config: lake.config, table: "t", expireOlderThan: "0s" });
  await add(4, "'2024-04-01'");
  expect(await pull()).toMatchObject({ rows: { read: 4, added: 1 }, mark: { after: "2024-04-01" } });
  expect(await ids()).toEqual([1, 2, 3, 4]);
});

test("a mark that is hours ahead goes back by days, not to the start", async () => {
  const { pull, add, plantMark } = await newSource("timestamptz");
  await add(1, "'2024-01-01'");
  await add(2, "'2024-01-02'");
  await pull();
  await plantMark(new Date(Date.now() + 3 * 3_600_000).toISOString());
  await add(3, "now() - INTERVAL '1 hour'");
  expect((await pull()).rows).toMatchObject({ read: 1, added: 1 });
});

test("a timestamp without a zone is held against the session's clock", async () => {
  const { pull, add, set, notices } = await newSource("timestamp", { session_init: "SET TimeZone = 'UTC'" });
  await add(1, "now() AT TIME ZONE 'Asia/Tokyo'");
  expect((await pull()).mark?.after).toBeNull();
  expect(notices.join()).toMatch(/of another zone, set that one in session_init/);
  await set({ session_init: "SET TimeZone = 'Asia/Tokyo'" });
  expect((await pull()).mark?.after).not.toBeNull();
});
