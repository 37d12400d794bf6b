import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { CommitConflictError } from "../../src/catalog/commit.ts";
import { openCatalog } from "../../src/catalog/open.ts";
import { newTemporaryName, withoutBranches } from "../../src/catalog/temporary.ts";
import { requirementsOf, updatesBetween, withOnly } from "../../src/catalog/updates.ts";
import { newMetadata, withLayout } from "../../src/iceberg/layout.ts";
import { currentSchema, defaultSpec, nextTimestamp, withCurrentSnapshot, withTag } from "../../src/iceberg/metadata.ts";
import { openStorage } from "../../src/storage/open.ts";
import { newDatabase, newRestCatalog, ON_REST } from "../support/services.ts";
import { tempDir } from "../support/temp-dir.ts";

const NAME = { namespace: "sales.eu", name: "clients" };
const BRANCH = newTemporaryName(2n);

const column = (id, name, type) => ({ id, name, type, required: false });
const COLUMNS = [column(1, "id", "long"), column(2, "day", "date")];
const MONTH = { "source-id": 2, "field-id": 1000, name: "month", transform: "month" };

const layout = ({ columns = COLUMNS, partitions = [MONTH], order = [], properties = {} } = {}) => ({
  schema: { type: "struct", "schema-id": 0, fields: columns },
  spec: { "spec-id": 0, fields: partitions },
  sortOrder: { "order-id": 0, fields: order },
  properties,
});

function withSnapshot(metadata, id) {
  const snapshot = {
    "snapshot-id": id,
    "parent-snapshot-id": metadata["current-snapshot-id"],
    "sequence-number": metadata["last-sequence-number"] + 1,
    "timestamp-ms": nextTimestamp(metadata),
    "manifest-list": `${metadata.location}/metadata/snap-${id}.avro`,
    summary: { operation: "append" },
  };
  return {
    ...metadata,
    "last-sequence-number": snapshot["sequence-number"],
    snapshots: [...metadata.snapshots, snapshot],
  };
}

const moved = (metadata, id) => withCurrentSnapshot(metadata, id, nextTimestamp(metadata));
const appended = (metadata, id) => moved(withSnapshot(metadata, id), id);
const withRef = (metadata, name, ref) => ({ ...metadata, refs: { ...metadata.refs, [name]: ref } });
const onBranch = (metadata) => withRef(withSnapshot(metadata, 3n), BRANCH, { "snapshot-id": 3n, type: "branch" });

/** Two snapshots, a tag, and what only other engines write. */
function withHistory(blank) {
  const metadata = withTag(appended(appended(blank, 1n), 2n), "state", 2n);
  return {
    ...withRef(metadata, "main", { ...metadata.refs.main, "min-snapshots-to-keep": 3 }),
    statistics: [1n, 2n].map((id) => ({
      "snapshot-id": id,
      "statistics-path": `${id}.puffin`,
      "file-size-in-bytes": 2,
      "file-footer-size-in-bytes": 1,
      "blob-metadata": [],
    })),
    "partition-statistics": [],
    // A server keeps only the keys that it knows.
    ...(!ON_REST && { "unknown-key": { kept: true } }),
  };
}

/** Without what the catalog's clock decides. */
const timeless = (metadata) => ({
  ...metadata,
  "last-updated-ms": 0,
  "metadata-log": [],
  "snapshot-log": metadata["snapshot-log"].map((entry) => entry["snapshot-id"]),
});

const SORTED = [{ "source-id": 1, transform: "identity", direction: "asc", "null-order": "nulls-first" }];

/** Each kind of commit: the actions that express it, the metadata that it means, and what came before it. */
const KINDS = {
  "a load": [["add-snapshot", "set-snapshot-ref", "set-snapshot-ref"], (m) => withTag(appended(m, 3n), "state", 3n)],
  "a new tag": [["set-snapshot-ref"], (m) => withTag(m, "audit", 1n)],
  "a dropped tag": [["remove-snapshot-ref"], (m) => withTag(m, "state", undefined)],
  "a new column": [
    ["add-schema", "set-current-schema"],
    (m) => withLayout(m, layout({ columns: [...COLUMNS, column(3, "city", "string")] })),
  ],
  "a column with a partition field's name": [
    ["add-schema", "set-current-schema", "add-spec"],
    (m) => withLayout(m, layout({ columns: [...COLUMNS, column(3, "month", "int")] })),
  ],
  "a new spec": [
    ["add-spec", "set-default-spec"],
    (m) => withLayout(m, layout({ partitions: [{ ...MONTH, name: "year", transform: "year" }] })),
  ],
  "a new order": [["add-sort-order", "set-default-sort-order"], (m) => withLayout(m, layout({ order: SORTED }))],
  "other properties": [["set-properties", "remove-properties"], (m) => ({ ...m, properties: { b: "2" } })],
  "a rollback over a new layout": [
    ["set-current-schema", "set-default-spec", "set-default-sort-order", "set-snapshot-ref"],
    (m) => moved(withLayout(m, layout()), 1n),
    (m) => withLayout(m, layout({ columns: COLUMNS.slice(0, 1), partitions: [], order: SORTED })),
  ],
  "an expiry": [["remove-snapshots"], (m) => withOnly(m, new Set([2n]))],
  "an expiry of main's snapshot": [
    ["set-snapshot-ref", "remove-snapshot-ref", "remove-snapshots"],
    (m) => moved(withOnly({ ...m, refs: {} }, new Set([1n])), 1n),
  ],
  "an expiry of every snapshot": [
    ["remove-snapshot-ref", "remove-snapshot-ref", "remove-snapshots"],
    (m) => withOnly({ ...m, refs: {}, "current-snapshot-id": undefined }, new Set()),
  ],
  "a new branch": [["set-snapshot-ref"], (m) => withRef(m, BRANCH, { "snapshot-id": 2n, type: "branch" })],
  "a published branch": [
    ["set-snapshot-ref", "remove-snapshot-ref"],
    (m) => withoutBranches(moved(m, 3n), [BRANCH]),
    onBranch,
  ],
  "an abandoned branch": [["remove-snapshot-ref", "remove-snapshots"], (m) => withoutBranches(m, [BRANCH]), onBranch],
};

const rest = async (dir) => {
  const uri = await newRestCatalog(dir, `file://${dir}/warehouse`);
  return { kind: "rest", uri, login: { kind: "none" }, timeoutSeconds: 60 };
};

const jdbc = {
  sqlite: async (dir) => ({ kind: "sqlite", path: join(dir, "catalog.db") }),
  postgres: async () => ({ kind: "postgres", uri: await newDatabase(), timeoutSeconds: 30 }),
};

describe.each(Object.entries(ON_REST ? { rest } : jdbc))("%s catalog", (_, newAddress) => {
  async function open() {
    const dir = await tempDir();
    const { signal } = new AbortController();
    const settings = { name: "main", address: await newAddress(dir) };
    const catalog = openCatalog(settings, openStorage({}, signal), signal, () => {});
    onTestFinished(() => catalog.close());
    const commit = (base, next) =>
      catalog.commit(base, requirementsOf(base.metadata, Object.keys(next.refs)), updatesBetween(base.metadata, next));
    return { catalog, commit, blank: newMetadata(`file://${dir}/t`, layout({ properties: { a: "1" } })) };
  }

  test("creates, lists, loads and drops a table", async () => {
    const { catalog, blank } = await open();
    expect([await catalog.list(), await catalog.load(NAME)]).toEqual([[], undefined]);
    const metadata = withHistory(blank);
    const created = await catalog.create(NAME, metadata);
    expect(timeless(created.metadata)).toEqual(timeless(metadata));
    await expect(catalog.create(NAME, blank)).rejects.toThrow(CommitConflictError);
    expect([await catalog.list(), await catalog.load(NAME)]).toEqual([[NAME], created]);
    expect(await catalog.metadataLocation(NAME)).toBe(created.metadataLocation);
    await catalog.drop(NAME);
    expect([await catalog.list(), await catalog.load(NAME)]).toEqual([[], undefined]);
  });

  test("the updates of each kind of commit give the metadata that was meant", async () => {
    const { catalog, commit, blank } = await open();
    for (const [name, [actions, change, prepare = (metadata) => metadata]] of Object.entries(KINDS)) {
      const base = await catalog.create({ ...NAME, name }, prepare(withHistory(blank)));
      const meant = change(base.metadata);
      expect(
        updatesBetween(base.metadata, meant).map(({ action }) => action),
        name,
      ).toEqual(actions);
      if (ON_REST && name === "a column with a partition field's name") {
        await expect(commit(base, meant)).rejects.toThrow(/"month" has the name of a partition field.*--select/);
        expect(await catalog.load(base.name)).toEqual(base);
        continue;
      }
      const committed = await commit(base, meant);
      expect(timeless(committed.metadata), name).toEqual(timeless(meant));
      expect(await catalog.load(base.name), name).toEqual(committed);
      const times = committed.metadata["snapshot-log"].map((entry) => entry["timestamp-ms"]);
      expect(times, name).toEqual([...new Set(times)].sort());
    }
  });

  test("a staged table keeps its columns' ids, and exists only once it is created", async () => {
    const { catalog, blank } = await open();
    const id = 2n ** 63n - 25n;
    const scattered = [column(1_000_000, "own", "date"), column(7, "id", "long")];
    const layouts = {
      "in order": layout({ order: SORTED }),
      "out of order": layout({ columns: scattered, partitions: [{ ...MONTH, "source-id": 1_000_000 }] }),
    };
    for (const [name, wanted] of Object.entries(layouts)) {
      const table = { ...NAME, name };
      const [staged, again] = [
        await catalog.stage(table, newMetadata(blank.location, wanted)),
        await catalog.stage(table, newMetadata(blank.location, wanted)),
      ];
      expect([await catalog.load(table), again.location]).toEqual([undefined, staged.location]);
      const meant = appended(staged, id);
      const { metadata } = await catalog.create(table, meant);
      expect(timeless(metadata)).toEqual(timeless(meant));
      expect([currentSchema(metadata).fields, defaultSpec(metadata).fields]).toEqual([
        wanted.schema.fields,
        wanted.spec.fields,
      ]);
      expect((await catalog.peek(table)).location).toBe(staged.location);
    }
    expect([(await catalog.list(NAME.namespace)).length, await catalog.list("sales")]).toEqual([2, []]);
  });

  test("each unmet requirement is a conflict, and nothing is committed", async () => {
    const { catalog, blank } = await open();
    const base = await catalog.create(NAME, withHistory(blank));
    for (const requirement of [
      { type: "assert-table-uuid", uuid: "another" },
      { type: "assert-ref-snapshot-id", ref: "main", "snapshot-id": 1n },
      { type: "assert-ref-snapshot-id", ref: "state", "snapshot-id": null },
      { type: "assert-ref-snapshot-id", ref: "absent", "snapshot-id": 1n },
      { type: "assert-last-assigned-field-id", "last-assigned-field-id": 9 },
      { type: "assert-current-schema-id", "current-schema-id": 9 },
      { type: "assert-last-assigned-partition-id", "last-assigned-partition-id": 9 },
      { type: "assert-default-spec-id", "default-spec-id": 9 },
      { type: "assert-default-sort-order-id", "default-sort-order-id": 9 },
    ]) {
      await expect(catalog.commit(base, [requirement], []), requirement.type).rejects.toThrow(CommitConflictError);
    }
    expect(await catalog.load(NAME)).toEqual(base);
  });

  test("any change by another writer is a conflict, even of one property", async () => {
    const { catalog, commit, blank } = await open();
    const base = await catalog.create(NAME, withHistory(blank));
    const theirs = await commit(base, { ...base.metadata, properties: { a: "2" } });
    await expect(commit(base, appended(base.metadata, 3n))).rejects.toThrow(CommitConflictError);
    expect(await catalog.load(NAME)).toEqual(theirs);
  });
});
