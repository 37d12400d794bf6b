// Avro container files. avsc codes the records; the framing is here, because its streams are slow to start
// and drop the field ids from the header.
import { randomBytes } from "node:crypto";
import { createRequire } from "node:module";
import { deflateRawSync } from "node:zlib";
import type Avsc from "avsc";
import { codecOf } from "./avro-codecs.ts";
import {
  type AvroField,
  type AvroSchema,
  manifestListSchema,
  manifestSchema,
  PARTITION_FIELD_ID,
} from "./avro-schemas.ts";

const MAGIC = Buffer.from("Obj\x01", "latin1");
export const SYNC_SIZE = 16;
const SNAPSHOT_ID_FIELDS = new Set([1, 503]);

/**
 * Fields come under the names of `avro-schemas.ts`, whatever their writer called them, and a partition's under
 * `partitionProperty`. Snapshot ids and partition values that are longs come as bigint.
 */
export async function decodeAvro<T>(bytes: Buffer, location: string): Promise<T[]> {
  if (!bytes.subarray(0, MAGIC.length).equals(MAGIC)) throw new Error("it is not an Avro file");
  const file = new Cursor(bytes, MAGIC.length);
  const header = file.next<Record<string, Buffer | undefined>>(avroBasics().header);
  const sync = file.take(SYNC_SIZE);
  const unpack = codecOf(header, location);
  const type = recordType(String(header["avro.schema"]));
  const records: T[] = [];
  while (!file.atEnd()) {
    const count = file.next<number>(avroBasics().long);
    const data = file.take(file.next<number>(avroBasics().long));
    if (!file.take(SYNC_SIZE).equals(sync)) throw new Error("a block's marker is wrong");
    const block = new Cursor(await unpack(data), 0);
    for (let index = 0; index < count; index++) records.push(block.next<T>(type));
    if (!block.atEnd()) throw new Error("a block holds more than its records");
  }
  return records;
}

/** Takes records in the form that `decodeAvro` gives. */
export function encodeAvro(schema: AvroSchema, metadata: Record<string, string>, records: readonly object[]): Buffer {
  const schemaText = JSON.stringify(schema);
  const { header, long } = avroBasics();
  const entries = Object.entries({ ...metadata, "avro.schema": schemaText, "avro.codec": "deflate" });
  const sync = randomBytes(SYNC_SIZE);
  const head = [
    MAGIC,
    header.toBuffer(Object.fromEntries(entries.map(([key, text]) => [key, Buffer.from(text)]))),
    sync,
  ];
  if (records.length === 0) return Buffer.concat(head);
  const type = recordType(schemaText);
  const data = deflateRawSync(Buffer.concat(records.map((record) => type.toBuffer(record))));
  return Buffer.concat([...head, long.toBuffer(records.length), long.toBuffer(data.length), data, sync]);
}

export function partitionProperty(fieldId: number): string {
  return `field_${fieldId}`;
}

export class Cursor {
  readonly #bytes: Buffer;
  #offset: number;

  constructor(bytes: Buffer, offset: number) {
    this.#bytes = bytes;
    this.#offset = offset;
  }

  get offset(): number {
    return this.#offset;
  }

  atEnd(): boolean {
    return this.#offset >= this.#bytes.length;
  }

  next<T>(type: Avsc.Type): T {
    const { value, offset } = type.decode(this.#bytes, this.#offset);
    if (offset < 0) throw new Error("it ends too early");
    this.#offset = offset;
    return value;
  }

  take(length: number): Buffer {
    if (length < 0 || this.#offset + length > this.#bytes.length) throw new Error("it ends too early");
    this.#offset += length;
    return this.#bytes.subarray(this.#offset - length, this.#offset);
  }
}

interface Basics {
  readonly Type: typeof Avsc.Type;
  readonly header: Avsc.Type;
  readonly long: Avsc.Type;
  readonly bigLong: Avsc.Type;
  readonly namesById: ReadonlyMap<number | undefined, string>;
}

let loaded: Basics | undefined;

export function avroBasics(): Basics {
  if (loaded) return loaded;
  // The package's main entry also loads its RPC layer, which takes several times as long.
  const { Type, builtins } = createRequire(import.meta.url)("avsc/lib/types.js") as {
    Type: typeof Avsc.Type;
    builtins: typeof Avsc.types;
  };
  const bigLong = builtins.LongType.__with({
    fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
    toBuffer: (value: bigint) => {
      const bytes = Buffer.alloc(8);
      bytes.writeBigInt64LE(value);
      return bytes;
    },
    fromJSON: BigInt,
    toJSON: Number,
    isValid: (value: unknown) => typeof value === "bigint",
    compare: (a: bigint, b: bigint) => (a < b ? -1 : Number(a > b)),
  });
  const fields = [manifestListSchema(3), manifestSchema({ "spec-id": 0, fields: [] }, [], 3)].flatMap(allFields);
  loaded = {
    Type,
    header: Type.forSchema({ type: "map", values: "bytes" }),
    long: Type.forSchema("long"),
    bigLong,
    namesById: new Map(fields.map((field) => [field["field-id"], field.name])),
  };
  return loaded;
}

function allFields(schema: AvroSchema): AvroField[] {
  if (typeof schema === "string") return [];
  if (Array.isArray(schema)) return schema.flatMap(allFields);
  return schema.items
    ? allFields(schema.items)
    : (schema.fields ?? []).flatMap((each) => [each, ...allFields(each.type)]);
}

/** Compiling a type costs more than reading a small manifest, and a table's manifests share a few schemas. */
const typesBySchema = new Map<string, Avsc.Type>();
const MAX_CACHED_TYPES = 64;

function recordType(schemaText: string): Avsc.Type {
  let type = typesBySchema.get(schemaText);
  if (!type) {
    const schema = boundById(JSON.parse(schemaText), "other") as Avsc.Schema;
    type = avroBasics().Type.forSchema(schema, { wrapUnions: "never", omitRecordMethods: true });
    if (typesBySchema.size >= MAX_CACHED_TYPES) typesBySchema.clear();
    typesBySchema.set(schemaText, type);
  }
  return type;
}

type Place = "partition" | "snapshot-id" | "other";

/** The same binary layout, with fields named after their ids and exact longs where they can pass 2^53. */
function boundById(schema: AvroSchema, place: Place): unknown {
  if (typeof schema === "string") return schema === "long" && place !== "other" ? avroBasics().bigLong : schema;
  if (Array.isArray(schema)) return schema.map((branch) => boundById(branch, place));
  if (schema.type === "long") return boundById("long", place);
  if (schema.items) return { type: "array", items: boundById(schema.items, place) };
  if (!schema.fields) return schema;
  const fields = schema.fields.map(({ "field-id": id, name, type }) => {
    if (id === undefined) throw new Error(`its field ${name} has no id`);
    if (place === "partition") return { name: partitionProperty(id), type: boundById(type, place) };
    const inner = id === PARTITION_FIELD_ID ? "partition" : SNAPSHOT_ID_FIELDS.has(id) ? "snapshot-id" : "other";
    return { name: avroBasics().namesById.get(id) ?? `unknown_${id}`, type: boundById(type, inner) };
  });
  return { ...schema, fields };
}
