import { describe, expect, test } from "vitest";
import { upkeepDue } from "../../src/history/advice.ts";
import { newMetadata } from "../../src/iceberg/layout.ts";
import { withCurrentSnapshot } from "../../src/iceberg/metadata.ts";
import { planCompaction } from "../../src/upkeep/compaction-plan.ts";
import { withoutExpired } from "../../src/upkeep/expire.ts";
import { dataFile, deleteFile, layout } from "../iceberg/support.ts";

const DAY = 86_400_000;

/** Snapshot N is committed on day N, on top of snapshot N - 1. */
function line(summaries, properties = {}) {
  let metadata = newMetadata("/t", layout(undefined, undefined, properties));
  for (const [index, summary] of summaries.entries()) {
    const snapshot = {
      "snapshot-id": BigInt(index + 1),
      "parent-snapshot-id": metadata["current-snapshot-id"],
      "sequence-number": index + 1,
      "timestamp-ms": (index + 1) * DAY,
      summary,
    };
    const extended = { ...metadata, snapshots: [...metadata.snapshots, snapshot] };
    metadata = withCurrentSnapshot(extended, snapshot["snapshot-id"], snapshot["timestamp-ms"]);
  }
  return metadata;
}

describe("expiry", () => {
  const ten = (properties) => line(Array(10).fill({}), properties);
  const expire = (metadata, retention = {}) => withoutExpired(metadata, retention, 10.5 * DAY);
  const ids = (items) => items.map((item) => Number(item["snapshot-id"]));

  test("keeps five days, unless the table or the caller says otherwise", () => {
    expect(ids(expire(ten()).snapshots)).toEqual([6, 7, 8, 9, 10]);
    const tuned = ten({ "history.expire.max-snapshot-age-ms": "0", "history.expire.min-snapshots-to-keep": "3" });
    expect(ids(expire(tuned).snapshots)).toEqual([8, 9, 10]);
    expect(ids(expire(tuned, { minSnapshots: 1 }).snapshots)).toEqual([10]);
    expect(ids(expire(tuned, { maxAgeMs: 4 * DAY }).snapshots)).toEqual([7, 8, 9, 10]);
  });

  test("keeps tags and branches by their own settings, and drops those past their age", () => {
    const base = ten({ "history.expire.max-ref-age-ms": "1" });
    const refs = {
      ...base.refs,
      audit: { type: "tag", "snapshot-id": 1n, "max-ref-age-ms": 2n ** 63n - 1n },
      stale: { type: "tag", "snapshot-id": 2n },
      work: { type: "branch", "snapshot-id": 5n, "max-ref-age-ms": 9 * DAY, "min-snapshots-to-keep": 2 },
    };
    const statistics = [2n, 4n].map((id) => ({ "snapshot-id": id, "statistics-path": `/${id}` }));
    const next = expire({ ...base, refs, statistics }, { maxAgeMs: 0 });
    expect(Object.keys(next.refs)).toEqual(["main", "audit", "work"]);
    expect([next.snapshots, next.statistics, next["snapshot-log"]].map(ids)).toEqual([[1, 4, 5, 10], [4], [10]]);
  });

  test("keeps what a rollback left behind while it is young", () => {
    expect(ids(expire(withCurrentSnapshot(ten(), 3n, 10.1 * DAY), { maxAgeMs: 2 * DAY }).snapshots)).toEqual([
      3, 9, 10,
    ]);
  });
});

test("compaction takes small files that can merge or have deletes, and large ones only for many deletes", () => {
  const table = { metadata: line([]) };
  const file = (name, month, size, deleted = []) => {
    const data = dataFile(table, [month], { file_path: name, file_size_in_bytes: size, record_count: 1000 });
    return { file: data, deletes: deleted.map((record_count) => deleteFile(table, data, { record_count })) };
  };
  const files = [
    file("pair a", 1, 10),
    file("pair b", 1, 20),
    file("fits no other", 1, 74),
    file("alone", 2, 10),
    file("small with a delete", 3, 10, [1]),
    file("large with few deletes", 4, 90, [50]),
    file("large with many deletes", 4, 90, [51]),
    file("large with many delete files", 4, 90, [1, 1, 1]),
  ];
  const groups = [...planCompaction(files, { fileBytes: 100 }).values()].flat();
  expect(groups.map((group) => group.map(({ file }) => file.file_path))).toEqual([
    ["pair a", "pair b"],
    ["small with a delete"],
    ["large with many deletes"],
    ["large with many delete files"],
  ]);
});

test("upkeep is due for deletes and new files since the last one, and not for what that left", () => {
  const totals = { "total-records": "10000", "total-position-deletes": "2500" };
  const deleting = { ...totals, "added-position-deletes": "2500" };
  expect(upkeepDue(line([deleting]))).toContain("25%");
  expect(upkeepDue(line([deleting, { ...totals, "scd2.command": "maintain" }, totals]))).toBeUndefined();
  expect(upkeepDue(line([{ "added-data-files": "2000" }]))).toContain("2000 files");
  expect(upkeepDue(line([{ "added-data-files": "2000", "deleted-data-files": "1999" }]))).toBeUndefined();
});
