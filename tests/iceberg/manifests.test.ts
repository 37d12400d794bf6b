import { readFileSync, writeFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { crc32 } from "node:zlib";
import avsc from "avsc";
import { expect, test } from "vitest";
import { readManifests } from "../../src/iceberg/manifest-reader.ts";
import { currentSnapshot, withCurrentSnapshot } from "../../src/iceberg/metadata.ts";
import { commit, dataFile, manifestsOf, newWarehouse, pathsOf, plan } from "./support.ts";

const localPath = (location) => location.slice("file://".length);
const record = (name, ...fields) => ({
  type: "record",
  name,
  fields: fields.map(([id, field, type]) => ({ "field-id": id, name: field, type })),
});

/** The simplest form of each: a block of under 128 bytes as one literal. */
const PACKERS = {
  snappy: (bytes) => {
    const checksum = Buffer.from(Uint32Array.of(crc32(bytes)).buffer).reverse();
    return Buffer.concat([Buffer.of(bytes.length, 60 << 2, bytes.length - 1), bytes, checksum]);
  },
  zstandard: (bytes) => {
    const blockHeader = Buffer.from(Uint32Array.of((bytes.length << 3) | 1).buffer, 0, 3);
    return Buffer.concat([Buffer.of(0x28, 0xb5, 0x2f, 0xfd, 0x20, bytes.length), blockHeader, bytes]);
  },
  xz: (bytes) => bytes,
};

/** Written by avsc's own container writer, so that our framing is checked against another's. */
async function writeAvro(path, schema, rows, codec = "null") {
  const packing = Object.entries(PACKERS).map(([name, pack]) => [name, (bytes, done) => done(null, pack(bytes))]);
  const codecs = { ...avsc.streams.BlockEncoder.defaultCodecs(), ...Object.fromEntries(packing) };
  const encoder = new avsc.streams.BlockEncoder(schema, { codec, codecs, blockSize: 64 });
  for (const row of rows) encoder.write(row);
  writeFileSync(path, await buffer(encoder.end()));
}

/** A table upgraded from format v1: no sequence numbers, no counts, and fields under other names. */
async function upgradedTable(codec) {
  const { dir, deps, table } = newWarehouse();
  const file = record(
    "r2",
    [101, "format", "string"],
    [100, "path", "string"],
    [102, "partition", record("r102", [1000, "renamed", ["null", "int"]])],
    [103, "record_count", "long"],
    [104, "file_size_in_bytes", "long"],
    [105, "block_size_in_bytes", "long"],
  );
  const entries = [0, 1, 2].map((status) => ({
    status,
    snapshot_id: 5,
    data_file: {
      format: "parquet",
      path: `/data/${status}.parquet`,
      partition: { renamed: status },
      record_count: 10,
      file_size_in_bytes: 100,
      block_size_in_bytes: 1,
    },
  }));
  const entry = record("manifest_entry", [0, "status", "int"], [1, "snapshot_id", "long"], [2, "data_file", file]);
  await writeAvro(`${dir}/m.avro`, entry, entries, codec);
  const row = record(
    "manifest_file",
    [500, "manifest_path", "string"],
    [501, "manifest_length", "long"],
    [502, "partition_spec_id", "int"],
    [503, "added_snapshot_id", ["null", "long"]],
    [504, "added_data_files_count", ["null", "int"]],
  );
  const manifest = { manifest_path: `${dir}/m.avro`, manifest_length: 1, partition_spec_id: 0, added_snapshot_id: 5 };
  await writeAvro(`${dir}/list.avro`, row, [{ ...manifest, added_data_files_count: null }], codec);
  const snapshots = [
    { "snapshot-id": 5n, "sequence-number": 0, "timestamp-ms": 1, "manifest-list": `${dir}/list.avro`, summary: {} },
  ];
  return { deps, table: { ...table, metadata: withCurrentSnapshot({ ...table.metadata, snapshots }, 5n, 1) } };
}

test.each(["null", "deflate", "snappy", "zstandard"])(
  "manifests of format v1 are read by field id and carried on (%s)",
  async (codec) => {
    const { deps, table } = await upgradedTable(codec);
    expect(pathsOf(await plan(deps, table))).toEqual(["/data/0.parquet", "/data/1.parquet"]);
    expect(pathsOf(await plan(deps, table, [{ fieldId: 2, min: 31 }]))).toEqual(["/data/1.parquet"]);

    const next = await commit(deps, table, {});
    const manifests = await manifestsOf(deps, next);
    expect(manifests).toMatchObject([{ existing_files_count: 2, existing_rows_count: 20, min_sequence_number: 0 }]);
    const [entries] = await readManifests(deps.storage, next.metadata, manifests);
    expect(entries).toMatchObject(Array(2).fill({ snapshotId: 5n, sequenceNumber: 0, fileSequenceNumber: 0 }));
  },
);

test("an Avro codec that we lack is refused by name", async () => {
  const { deps, table } = await upgradedTable("xz");
  await expect(plan(deps, table)).rejects.toMatchObject({ kind: "refused", message: expect.stringMatching(/"xz"/) });
});

test("a manifest's header has what other readers look for", async () => {
  const { deps, table } = newWarehouse();
  const head = await commit(deps, table, { added: [dataFile(table, [1])] });
  const { meta } = avsc.extractFileHeader(localPath((await manifestsOf(deps, head))[0].manifest_path));
  expect(JSON.parse(meta.schema)).toEqual(head.metadata.schemas[0]);
  expect(JSON.parse(meta["partition-spec"])).toEqual(head.metadata["partition-specs"][0].fields);
  expect([meta.content, meta["format-version"]].map(String)).toEqual(["data", "2"]);
  const dataFileType = meta["avro.schema"].fields.at(-1).type;
  expect(dataFileType.name).toBe("r2");
  expect(dataFileType.fields[3].type.fields).toMatchObject([{ name: "c2_x20month", "field-id": 1000 }]);
});

test("a manifest or manifest list cut at any point is refused by name, never read as fewer files", async () => {
  const { deps, reopen, table } = newWarehouse();
  const head = await commit(deps, table, { added: [dataFile(table, [1])] });
  const [{ manifest_path }] = await manifestsOf(deps, head);
  for (const location of [manifest_path, currentSnapshot(head.metadata)["manifest-list"]]) {
    const whole = readFileSync(localPath(location));
    const headerEnd = whole.indexOf(whole.subarray(-16)) + 16;
    for (const length of [0, 3, 100, headerEnd - 1, headerEnd, headerEnd + 1, whole.length - 17, whole.length - 1]) {
      writeFileSync(localPath(location), whole.subarray(0, length));
      await expect(plan(reopen(), head)).rejects.toMatchObject({
        kind: "refused",
        message: expect.stringContaining(`${location} is damaged`),
      });
    }
    writeFileSync(localPath(location), whole);
  }
});
