import { readdirSync } from "node:fs";
import { basename } from "node:path";
import { describe, expect, test } from "vitest";
import { CommitConflictError, CommitUnknownError, commitMetadata, retryOnConflict } from "../../src/catalog/commit.ts";
import { jdbcCatalog } from "../../src/catalog/jdbc/catalog.ts";
import { findTable, loadTable } from "../../src/catalog/table.ts";
import { currentSnapshot } from "../../src/iceberg/metadata.ts";
import { commit, dataFile, layout, NAME, newWarehouse, pathsOf, plan } from "../iceberg/support.ts";

const QUICK = { "commit.retry.min-wait-ms": "1", "commit.status-check.min-wait-ms": "1" };

async function created(properties = {}) {
  const warehouse = newWarehouse(layout(undefined, undefined, { ...QUICK, ...properties }));
  const table = await commit(warehouse.deps, warehouse.table, {});
  const stored = () => readdirSync(`${warehouse.dir}/t/metadata`).sort();
  return { ...warehouse, table, stored, file: dataFile(table, [1]) };
}

/** Each swap in turn goes through one of `faults`, which gets the real swap to call or not. */
function faulty(deps, ...faults) {
  const swap = (...args) => (faults.shift() ?? ((real) => real()))(() => deps.pointers.swap(...args));
  return { ...deps, catalog: jdbcCatalog({ ...deps.pointers, swap }, deps.storage, deps.signal) };
}

const unanswered = (work) => async (real) => {
  await work(real);
  return "unknown";
};

describe("a commit", () => {
  test("is what the next reader loads", async () => {
    const { deps, table, file } = await created();
    const next = await commit(deps, table, { added: [file] });
    expect(await loadTable(deps, NAME)).toEqual(next);
    expect(basename(next.metadataLocation)).toMatch(/^00001-.*\.metadata\.json$/);
    expect(next.metadata["metadata-log"]).toEqual([
      { "metadata-file": table.metadataLocation, "timestamp-ms": table.metadata["last-updated-ms"] },
    ]);
  });

  test("that loses the swap removes its own metadata and nothing else", async () => {
    const { deps, table, file, stored } = await created();
    await commit(deps, table, {});
    const before = stored();
    await expect(commit(deps, table, { added: [file] })).rejects.toThrow(CommitConflictError);
    expect(stored()).toEqual(before);
  });

  test.each([
    ["false", 5],
    ["true", 3],
  ])("trims the metadata log, with delete-after-commit %s", async (enabled, files) => {
    const { deps, table, stored } = await created({
      "write.metadata.previous-versions-max": "2",
      "write.metadata.delete-after-commit.enabled": enabled,
    });
    let head = table;
    for (let count = 0; count < 4; count++) head = await commitMetadata(deps, head, head.metadata);
    const metadataFiles = stored().filter((name) => name.endsWith(".json"));
    expect(metadataFiles).toHaveLength(files);
    expect(head.metadata["metadata-log"].map((entry) => basename(entry["metadata-file"]))).toEqual(
      metadataFiles.slice(-3, -1),
    );
  });

  test("never dates itself before a writer whose clock was ahead", async () => {
    const { deps, table } = await created();
    const ahead = Date.now() + 3_600_000;
    const { metadata } = await commit(
      deps,
      { ...table, metadata: { ...table.metadata, "last-updated-ms": ahead } },
      {},
    );
    expect(currentSnapshot(metadata)["timestamp-ms"]).toBeGreaterThan(ahead);
    expect(metadata["last-updated-ms"]).toBe(currentSnapshot(metadata)["timestamp-ms"]);
  });

  test("succeeds when the run is stopped after the swap was sent", async () => {
    const { deps, table, controller } = await created();
    const stopped = faulty(deps, (real) => real().finally(() => controller.abort()));
    expect((await commit(stopped, table, {})).metadata.snapshots).toHaveLength(2);
  });
});

describe("a swap without an answer", () => {
  test.each([
    ["had landed", () => [unanswered((real) => real())]],
    ["had never arrived", () => [unanswered(() => {})]],
    ["lands just before it is repeated", () => [unanswered(() => {}), (real) => real().then(real)]],
    [
      "had landed, under more commits than the log holds",
      (deps) => [
        unanswered(async (real) => {
          await real();
          for (let count = 0; count < 3; count++) await commit(deps, await loadTable(deps, NAME), {});
        }),
      ],
    ],
  ])("is committed once if it %s", async (_, faults) => {
    const { deps, reopen, table, file } = await created({ "write.metadata.previous-versions-max": "1" });
    await commit(faulty(deps, ...faults(deps)), table, { added: [file] });
    expect(pathsOf(await plan(reopen(), await loadTable(deps, NAME)))).toEqual([file.file_path]);
  });

  test("is a conflict if another writer got in", async () => {
    const { deps, table, file, stored } = await created();
    const overtaken = faulty(
      deps,
      unanswered(() => commit(deps, table, {})),
    );
    await expect(commit(overtaken, table, { added: [file] })).rejects.toThrow(CommitConflictError);
    expect(stored()).toHaveLength(4);
  });

  test("is a conflict if another writer created the table", async () => {
    const { deps, table } = newWarehouse();
    const rival = { ...table, metadata: { ...table.metadata, "table-uuid": "another" } };
    const overtaken = faulty(
      deps,
      unanswered(() => commit(deps, rival, {})),
    );
    await expect(commit(overtaken, table, {})).rejects.toThrow(CommitConflictError);
  });

  test.each(["the catalog stays down", "the run is stopped"])("keeps every file if %s", async (fault) => {
    const { deps, table, file, stored, controller } = await created();
    const down = () => Promise.reject(new Error("down"));
    const lost = unanswered(() => fault === "the run is stopped" && controller.abort());
    await expect(commit(faulty(deps, lost, down, down, down, down), table, { added: [file] })).rejects.toThrow(
      CommitUnknownError,
    );
    expect(stored()).toHaveLength(5);
  });

  test("stays unknown if the table's status check properties are invalid", async () => {
    const { deps, table, file } = await created({ "commit.status-check.num-retries": "many" });
    const lost = faulty(
      deps,
      unanswered(() => {}),
      unanswered(() => {}),
    );
    await expect(commit(lost, table, { added: [file] })).rejects.toThrow(CommitUnknownError);
  });
});

describe("retryOnConflict", () => {
  test("puts racing writers in a row", async () => {
    const { deps, table } = await created({ "commit.retry.num-retries": "8" });
    const files = Array.from({ length: 8 }, (_, month) => dataFile(table, [month]));
    await Promise.all(
      files.map((file) => retryOnConflict(deps, NAME, (head) => commit(deps, head, { added: [file] }))),
    );
    const head = await loadTable(deps, NAME);
    expect(pathsOf(await plan(deps, head))).toEqual(pathsOf(files));
    expect(currentSnapshot(head.metadata).summary["total-data-files"]).toBe("8");
  });

  test("gives up after commit.retry.num-retries", async () => {
    const { deps } = await created({ "commit.retry.num-retries": "2" });
    const losing = retryOnConflict(deps, NAME, (head) => commit(deps, head, {}).then(() => commit(deps, head, {})));
    await expect(losing).rejects.toMatchObject({ kind: "service", message: expect.stringContaining("3 attempts") });
  });

  test("starts again if its snapshot expired under it, but not if a file is simply lost", async () => {
    const { deps, reopen, table } = await created();
    let overtake = true;
    const read = async (head) => {
      if (overtake) await commit(deps, head, {});
      await deps.storage.remove([currentSnapshot(table.metadata)["manifest-list"]]);
      overtake = false;
      return plan(reopen(), head);
    };
    expect(await retryOnConflict(deps, NAME, read)).toEqual([]);
    await expect(retryOnConflict(deps, NAME, () => read(table))).rejects.toMatchObject({ kind: "refused" });
  });

  test("stops if the table was replaced by another", async () => {
    const { deps } = await created();
    const replaced = retryOnConflict(deps, NAME, async (head) => {
      await commitMetadata(deps, head, { ...head.metadata, "table-uuid": "another" });
      return commit(deps, head, {});
    });
    await expect(replaced).rejects.toThrow("dropped or replaced");
  });
});

describe("loading a table", () => {
  test("suggests a near name", async () => {
    const { deps } = await created();
    expect(await findTable(deps, { ...NAME, name: "tt" })).toBeUndefined();
    await expect(loadTable(deps, { ...NAME, name: "tt" })).rejects.toMatchObject({
      kind: "usage",
      message: expect.stringContaining("Did you mean default.t?"),
    });
  });

  test("names a metadata file that is missing", async () => {
    const { deps, table } = await created();
    await deps.storage.remove([table.metadataLocation]);
    await expect(loadTable(deps, NAME)).rejects.toMatchObject({
      kind: "refused",
      message: expect.stringContaining(table.metadataLocation),
    });
  });
});
