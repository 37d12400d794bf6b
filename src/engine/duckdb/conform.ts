// The engine writes every column as optional, and `fixed[N]` as bytes of any length. Both show in the pages, so a file
// with such a column is encoded once more, by parquet-wasm.
import { createWriteStream, openAsBlob } from "node:fs";
import { open, rm, stat } from "node:fs/promises";
import { createRequire } from "node:module";
import { pipeline } from "node:stream/promises";
import type { ParquetFile, RecordBatch, WriterProperties } from "parquet-wasm/node";
import { required } from "../../errors.ts";
import { currentSchema } from "../../iceberg/metadata.ts";
import { childrenOf, nestedFields } from "../../iceberg/schema.ts";
import type { DataFile, Field, IcebergType, Schema, TableMetadata } from "../../iceberg/types.ts";
import { typeName } from "../../iceberg/values.ts";
import type { EngineContext } from "../context.ts";
import { varint } from "./varint.ts";

type Wasm = typeof import("parquet-wasm/node");

const BATCH_ROWS = 8192;
const ROW_GROUP_BYTES = 16 << 20;
const DICTIONARY_BYTES = 128 << 10;

function needsConforming(type: IcebergType): boolean {
  // The engine does write a map's keys as required.
  const isKey = (field: Field): boolean => typeof type !== "string" && type.type === "map" && field.name === "key";
  return (
    typeName(type) === "fixed" ||
    childrenOf(type).some((field) => (field.required && !isKey(field)) || needsConforming(field.type))
  );
}

function writerProperties(wasm: Wasm, { properties }: TableMetadata): WriterProperties {
  const codec = (properties["write.parquet.compression-codec"] ?? "zstd").toUpperCase();
  return new wasm.WriterPropertiesBuilder()
    .setCompression(wasm.Compression[codec as keyof typeof wasm.Compression])
    .setMaxRowGroupBytes(ROW_GROUP_BYTES)
    .setDictionaryPageSizeLimit(DICTIONARY_BYTES)
    .build();
}

async function* conformingBatches(wasm: Wasm, file: ParquetFile, schema: Schema): AsyncIterable<RecordBatch> {
  const { conformingStream } = await import("./conform-arrow.ts");
  const footer = file.metadata();
  const groups = footer.numRowGroups();
  footer.free();
  for (let group = 0; group < groups; group++) {
    const written = await file.read({ rowGroups: [group], batchSize: BATCH_ROWS });
    const table = wasm.Table.fromIPCStream(conformingStream(written.intoIPCStream(), schema));
    const batches = table.recordBatches();
    table.free();
    yield* batches;
  }
}

/**
 * parquet-wasm leaves out the UUID annotation. In the footer's compact Thrift, a column ends with its name (field 4)
 * and its id (9), and the annotation (10) is a struct that holds an empty one (14).
 */
async function annotateUuids(path: string, columns: readonly Field[]): Promise<void> {
  const file = await open(path, "a+");
  try {
    const { size } = await file.stat();
    const { buffer: tail } = await file.read(Buffer.alloc(8), 0, 8, size - 8);
    const start = size - 8 - tail.readUInt32LE();
    let footer: Buffer = (await file.read({ buffer: Buffer.alloc(tail.readUInt32LE()), position: start })).buffer;
    for (const { id, name } of columns) {
      const text = Buffer.from(name);
      const ending = Buffer.from([0x18, ...varint(text.length), ...text, 0x55, ...varint(2 * id), 0x00]);
      const found = footer.indexOf(ending);
      const stop = required(found < 0 ? undefined : found + ending.length - 1, "a UUID column in a footer");
      footer = Buffer.concat([footer.subarray(0, stop), Buffer.of(0x1c, 0xec, 0x00, 0x00), footer.subarray(stop)]);
    }
    tail.writeUInt32LE(footer.length);
    await file.truncate(start);
    await file.appendFile(Buffer.concat([footer, tail]));
  } finally {
    await file.close();
  }
}

/** The stored bytes of each top-level column, by name. */
async function columnBytes(wasm: Wasm, path: string): Promise<Map<string | undefined, number>> {
  const file = await wasm.ParquetFile.fromFile(await openAsBlob(path));
  const footer = file.metadata();
  const groups = footer.rowGroups();
  const chunks = groups.flatMap((group) => group.columns());
  const bytes = new Map<string | undefined, number>();
  for (const chunk of chunks) {
    const [name] = chunk.columnPath();
    bytes.set(name, (bytes.get(name) ?? 0) + chunk.compressedSize());
  }
  for (const each of [...chunks, ...groups, footer, file]) each.free();
  return bytes;
}

/** A data file in the scratch folder, with its columns stored as the spec says. The same one if they already are. */
export async function conforming(run: EngineContext, metadata: TableMetadata, file: DataFile): Promise<DataFile> {
  const schema = currentSchema(metadata);
  if (file.content !== 0 || !needsConforming(schema)) return file;
  const wasm: Wasm = createRequire(import.meta.url)("parquet-wasm/node");
  const path = run.scratchPath(".parquet");
  const written = await wasm.ParquetFile.fromFile(await openAsBlob(file.file_path));
  const batches = conformingBatches(wasm, written, schema)[Symbol.asyncIterator]();
  let failure: unknown;
  // The writer would turn a failure of its input into text, so the input just ends.
  const input = new ReadableStream<RecordBatch>({
    async pull(controller): Promise<void> {
      const next = await batches.next().catch((error: unknown) => {
        failure = error;
      });
      if (next && !next.done) controller.enqueue(next.value);
      else controller.close();
    },
  });
  try {
    const output = await wasm.transformParquetStream(input, writerProperties(wasm, metadata));
    await pipeline(output, createWriteStream(path), { signal: run.signal });
  } catch (error) {
    failure ??= error;
  }
  if (failure !== undefined) throw failure;
  written.free();
  await rm(file.file_path);

  const uuids = nestedFields(schema).filter((field) => field.type === "uuid");
  if (uuids.length > 0) await annotateUuids(path, uuids);
  const bytes = await columnBytes(wasm, path);
  const measured = schema.fields.filter(({ id }) => file.column_sizes.has(id));
  return {
    ...file,
    file_path: path,
    file_size_in_bytes: (await stat(path)).size,
    column_sizes: new Map(measured.map(({ id, name }) => [id, required(bytes.get(name), "a column's size")])),
  };
}
