import pg from "pg";
import { expect, test } from "vitest";
import { queryPostgres } from "../support/services.ts";
import { ANN_MOVES, BOB_MOVES, FAY_ARRIVES, INITIAL, mergeSql, rowsAfter, select } from "./support/clients.ts";
import { COMPACT, expectRows, IN_SPARK, MODES, type SharedLake, sharedLake } from "./support/shared-lake.ts";

const WAITING = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";

/**
 * Both writers start from one snapshot and queue for the catalog's row, which is locked until both have arrived.
 * Postgres serves them in order, so the first wins the swap.
 */
async function race(lake: SharedLake, ...writers: [winner: () => Promise<unknown>, loser: () => Promise<unknown>]) {
  const holder = new pg.Client(lake.catalogUri);
  await holder.connect();
  const outcomes = [];
  try {
    await holder.query("BEGIN; SELECT * FROM iceberg_tables FOR UPDATE");
    for (const write of writers) {
      outcomes.push(write().catch((error) => error));
      await expect
        .poll(() => queryPostgres(lake.catalogUri, WAITING), { timeout: 120_000, interval: 200 })
        .toHaveLength(outcomes.length);
    }
  } finally {
    await holder.end();
  }
  return Promise.all(outcomes);
}

test.each(MODES)("a %s load that loses to Spark's MERGE starts again from its snapshot", async (mode) => {
  const lake = await sharedLake();
  await lake.init(select(INITIAL), { mode });
  const notices = [];
  const onProgress = (event) => event.type === "notice" && notices.push(event.message);
  const [, ours] = await race(
    lake,
    () => lake.spark(mergeSql(BOB_MOVES)),
    () => lake.join(select(ANN_MOVES), { onProgress }),
  );
  expect(ours).toMatchObject({ status: "committed" });
  expect(notices).toContainEqual(expect.stringContaining("Another writer"));
  await expectRows(lake, rowsAfter(INITIAL, BOB_MOVES, ANN_MOVES));
});

test("a load is refused if Spark has meanwhile opened a version of its key", async () => {
  const lake = await sharedLake();
  await lake.init(select(INITIAL));
  const [, ours] = await race(
    lake,
    () => lake.spark(`INSERT INTO ${IN_SPARK} ${select(FAY_ARRIVES)}`),
    () => lake.join(select([[6, "Flo", "2024-02-15"]])),
  );
  expect(ours).toMatchObject({ kind: "refused", message: expect.stringContaining("overlap") });
  await expectRows(lake, rowsAfter(INITIAL, FAY_ARRIVES));
});

test.each(MODES)("Spark's %s MERGE sees a load that overtook it as a conflict", async (mode) => {
  const lake = await sharedLake();
  await lake.init(select(INITIAL), { mode });
  const [ours, theirs] = await race(
    lake,
    () => lake.join(select(ANN_MOVES)),
    () => lake.spark(mergeSql(BOB_MOVES)),
  );
  expect(ours).toMatchObject({ status: "committed" });
  expect(String(theirs)).toMatch(/ValidationException/);
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES));
});

test.each(MODES)("Spark's compaction cannot bring back rows that a %s load has just replaced", async (mode) => {
  const lake = await sharedLake();
  await lake.init(select(INITIAL), { mode });
  const [ours, theirs] = await race(
    lake,
    () => lake.join(select(ANN_MOVES)),
    () => lake.spark(COMPACT),
  );
  expect(ours).toMatchObject({ status: "committed" });
  expect(String(theirs)).toMatch(/ValidationException/);
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES));
});

test("Spark's append that loses to a load is committed after it", async () => {
  const lake = await sharedLake();
  await lake.init(select(INITIAL));
  await race(
    lake,
    () => lake.join(select(ANN_MOVES)),
    () => lake.spark(`INSERT INTO ${IN_SPARK} ${select(FAY_ARRIVES)}`),
  );
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES, FAY_ARRIVES));
});
