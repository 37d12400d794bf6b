import { expect, test } from "vitest";
import { copyInit, join } from "../../src/index.ts";
import { newTable } from "./support.ts";

const at = (second) => `2024-01-01 00:00:0${second}.000000`;
const history = async (lake) =>
  (await lake.values()).map(([id, value, start, end]) => `${id}${value} ${start[18]}-${end < "2025" ? end[18] : ""}`);

test("DMS: the names of the files give the order, whichever of them a load is given", async () => {
  const lake = await newTable();
  const file = (name, ...rows) =>
    lake.parquet(
      `dms/${name}.parquet`,
      `FROM (VALUES ${rows.map(([op, second, id, value, old = null]) => `('${op}', '${at(second)}', ${id}, '${value}', ${old}::INT)`)}) AS t("Op", ts, id, value, "BI_id")`,
    );
  await lake.parquet("dms/LOAD00000001.parquet", `SELECT '${at(1)}' AS ts, unnest([1, 2, 3]) AS id, 'a' AS value`);
  await file("2024/01/01/20240101-000100000", ["U", 2, 1, "b"], ["D", 2, 2, "a"], ["I", 3, 4, "a"], ["U", 3, 4, "b"]);
  // Its first row has the time of an earlier file's, and a lower number.
  const later = await file("2024/01/01/20240101-000200000", ["U", 3, 4, "c"], ["I", 4, 2, "b"], ["U", 5, 5, "a", 3]);
  await copyInit({ ...lake.common, feed: "dms", time: "ts", from: later });
  // The time is found without its name, and the full load has an Op to test.
  await join({ ...lake.onEngine, feed: "dms", where: "Op <> 'X'", from: `${lake.dir}/dms` });
  expect(await history(lake)).toEqual(["1a 1-2", "1b 2-", "2a 1-2", "2b 4-", "3a 1-5", "4c 3-", "5a 5-"]);
});

test("Delta: a commit is the rows that it takes out, and then those that it puts in", async () => {
  const lake = await newTable();
  const changes = (...rows) => `SELECT id, value, _change_type, version::BIGINT AS _commit_version,
      TIMESTAMPTZ '2024-01-01 00:00:00Z' + to_seconds(version) AS _commit_timestamp
    FROM (VALUES ${rows.map(([version, type, id, value]) => `(${version}, '${type}', ${id}, '${value}')`)}) AS t(version, _change_type, id, value)`;
  const [before, after] = ["update_preimage", "update_postimage"];
  await lake.embedded.init(changes(...[1, 2, 3, 4, 5].map((id) => [1, "insert", id, "a"])), { feed: "delta" });
  const rows = [
    [2, after, 1, "b"],
    [2, before, 1, "a"],
    // The key changes.
    [2, before, 2, "a"],
    [2, after, 6, "a"],
    // An overwrite changes one row, repeats one, and lacks one.
    [3, "insert", 3, "b"],
    [3, "insert", 4, "a"],
    ...[3, 4, 5].map((id) => [3, "delete", id, "a"]),
  ];
  await lake.join(changes(...rows), { feed: "delta" });
  expect(await history(lake)).toEqual(["1a 1-2", "1b 2-", "2a 1-2", "3a 1-3", "3b 3-", "4a 1-", "5a 1-3", "6a 2-"]);
  expect(Object.keys((await lake.rows("t"))[0])).toEqual(["id", "value", "eff_from_dt", "eff_to_dt"]);
});
