import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { newDataLocation, newMetadata, withLayout } from "../../src/iceberg/layout.ts";
import { ancestors, defaultSpec } from "../../src/iceberg/metadata.ts";
import { parseMetadata, printMetadata } from "../../src/iceberg/metadata-file.ts";
import { nameMappingOf } from "../../src/iceberg/name-mapping.ts";
import { layout } from "./support.ts";

const FILE = "s3://b/t/metadata/00001-x.metadata.json";

/** Later keys replace earlier ones. */
function metadataJson(raw: Record<string, string>) {
  const base = Object.entries(newMetadata("s3://b/t", layout())).map(([key, value]) => [key, JSON.stringify(value)]);
  const members = Object.entries({ ...Object.fromEntries(base), ...raw });
  return Buffer.from(`{${members.map(([key, value]) => `"${key}":${value}`).join(",")}}`);
}

describe("a metadata file", () => {
  const foreign = metadataJson({
    "current-snapshot-id": "9223372036854775807",
    snapshots: `[{"snapshot-id":7,"parent-snapshot-id":-1,"timestamp-ms":1,"manifest-list":"a"},
      {"snapshot-id":9223372036854775807,"parent-snapshot-id":7,"sequence-number":1,"timestamp-ms":2,
       "manifest-list":"b","summary":{"operation":"append"},"future":9007199254740993}]`,
    "x-unknown": '{"ratio":1.10,"huge":-9007199254740993}',
  });

  test("keeps 64-bit numbers and unknown keys exactly", () => {
    const metadata = parseMetadata(foreign, FILE);
    expect(ancestors(metadata, metadata["current-snapshot-id"])).toMatchObject([
      { "snapshot-id": 2n ** 63n - 1n },
      { "snapshot-id": 7n, "parent-snapshot-id": undefined, "sequence-number": 0, summary: {} },
    ]);
    const text = printMetadata(metadata, FILE).toString();
    expect(text).toContain('"x-unknown":{"ratio":1.10,"huge":-9007199254740993}');
    expect(text).toContain('"future":9007199254740993');
    expect(text).toContain('"main":{"snapshot-id":9223372036854775807,"type":"branch"}');
    expect(text).not.toContain('"summary":{}');
  });

  test("may be gzipped", () => {
    const metadata = parseMetadata(gzipSync(foreign), FILE);
    const bytes = printMetadata(metadata, "00002-x.gz.metadata.json");
    expect([bytes[0], parseMetadata(bytes, FILE)]).toEqual([0x1f, parseMetadata(foreign, FILE)]);
  });

  test.each(["-1", "null"])("has no snapshot when its current id is %s", (id) => {
    expect(parseMetadata(metadataJson({ "current-snapshot-id": id }), FILE)["current-snapshot-id"]).toBeUndefined();
  });

  test.each([
    ["format v1", metadataJson({ "format-version": "1" })],
    ["format v4", metadataJson({ "format-version": "4" })],
    ["next-row-id", metadataJson({ "format-version": "3" })],
    ["damaged", foreign.subarray(0, 200)],
    ["damaged", gzipSync(foreign).subarray(0, 50)],
    ["damaged", Buffer.from("null")],
    ["current schema", metadataJson({ "current-schema-id": "5" })],
    ["current snapshot", metadataJson({ "current-snapshot-id": "5" })],
  ])("is refused by name: %s", (cause, bytes) => {
    expect(() => parseMetadata(bytes, FILE)).toThrow(cause);
    expect(() => parseMetadata(bytes, FILE)).toThrow(
      expect.objectContaining({ kind: "refused", message: expect.stringContaining(FILE) }),
    );
  });
});

describe("a layout", () => {
  const byId = { "source-id": 1, transform: "identity", direction: "asc", "null-order": "nulls-first" };
  const first = { ...layout(), sortOrder: { "order-id": 0, fields: [byId] } };
  const second = layout(
    ["long", "date", "date"],
    [
      [3, "month"],
      [2, "month"],
    ],
    { added: "1" },
  );

  test("gets new ids only for what is new", () => {
    const changed = withLayout(newMetadata("/t", first), second);
    expect(changed).toMatchObject({ "current-schema-id": 1, "last-column-id": 3, "default-sort-order-id": 0 });
    expect(defaultSpec(changed).fields.map((field) => field["field-id"])).toEqual([1001, 1000]);
    const ids = { "current-schema-id": 0, "default-spec-id": 0, "default-sort-order-id": 1 };
    expect(withLayout(changed, first)).toEqual({ ...changed, ...ids });
  });

  test("drops the metrics settings of columns that it lacks", () => {
    const kept = { "write.metadata.metrics.column.c2": "full" };
    const wide = newMetadata("/t", { ...second, properties: { ...kept, "write.metadata.metrics.column.c3": "full" } });
    expect(withLayout(wide, first).properties).toEqual(kept);
  });

  test("never gives two partition fields one name", () => {
    const namesake = { ...first.spec.fields[0], "source-id": 3 };
    const changed = withLayout(newMetadata("/t", first), { ...second, spec: { "spec-id": 0, fields: [namesake] } });
    expect(defaultSpec(changed).fields[0].name).toBe(`${namesake.name}_1001`);
  });

  test("places data files in readable folders, under write.data.path if that is set", () => {
    const metadata = newMetadata("s3://b/t/", { ...second, properties: { "write.data.path": "s3://c/d/" } });
    expect(newDataLocation(metadata, defaultSpec(metadata), [48359, -1], "-deletes")).toMatch(
      /^s3:\/\/c\/d\/c3_month=5999-12\/c2_month=1969-12\/[0-9a-f-]{36}-deletes\.parquet$/,
    );
  });
});

test("a name mapping is read from its property, and a broken one is refused", () => {
  const mapping = (text) => nameMappingOf(newMetadata("/t", layout([], [], { "schema.name-mapping.default": text })));
  const fields = [{ "field-id": 1, names: ["a"], fields: [{ "field-id": 2, names: ["element"] }] }];
  expect(mapping(JSON.stringify(fields))).toEqual(fields);
  expect(() => mapping('[{"field-id": 1}]')).toThrow("not a valid name mapping");
});
