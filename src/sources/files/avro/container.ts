// An Avro container file, block by block. avsc's own stream ends without a word where a file is cut short.

import type { FileHandle } from "node:fs/promises";
import { avroBasics, Cursor, SYNC_SIZE } from "../../../iceberg/avro.ts";
import { codecOf, MAX_BLOCK_BYTES } from "../../../iceberg/avro-codecs.ts";
import { readBytes } from "../parquet/footer.ts";

const MAGIC = "Obj\x01";
const FIRST_LOOK_BYTES = 64 << 10;
/** Its count of records and its size, as two longs. */
const BLOCK_HEAD_BYTES = 20;

interface Container {
  readonly schema: unknown;
  readonly blocks: AsyncIterable<{ readonly count: number; readonly records: Cursor }>;
}

async function readHeader(file: FileHandle): Promise<{ meta: Record<string, Buffer | undefined>; end: number }> {
  for (let length = FIRST_LOOK_BYTES; ; length *= 8) {
    const bytes = await readBytes(file, 0, length);
    if (bytes.toString("latin1", 0, MAGIC.length) !== MAGIC) throw new Error("it does not start like Avro");
    const { value, offset } = avroBasics().header.decode(bytes, MAGIC.length);
    if (offset >= 0) return { meta: value, end: offset };
    if (bytes.length < length || length > MAX_BLOCK_BYTES / 8) throw new Error("its header has no end");
  }
}

export async function openContainer(file: FileHandle, location: string): Promise<Container> {
  const { size } = await file.stat();
  const { meta, end } = await readHeader(file);
  const sync = new Cursor(await readBytes(file, end, SYNC_SIZE), 0).take(SYNC_SIZE);
  const unpack = codecOf(meta, location);
  async function* blocks(): Container["blocks"] {
    const { long } = avroBasics();
    for (let at = end + SYNC_SIZE; at < size; ) {
      const head = new Cursor(await readBytes(file, at, BLOCK_HEAD_BYTES), 0);
      const [count, length] = [head.next<number>(long), head.next<number>(long)];
      at += head.offset;
      if (count < 0 || length < 0 || length > MAX_BLOCK_BYTES) throw new Error("a block's size is wrong");
      if (at + length + SYNC_SIZE > size) throw new Error("it ends too early");
      const bytes = await readBytes(file, at, length + SYNC_SIZE);
      if (!bytes.subarray(length).equals(sync)) throw new Error("a block's marker is wrong");
      at += bytes.length;
      yield { count, records: new Cursor(await unpack(bytes.subarray(0, length)), 0) };
    }
  }
  return { schema: JSON.parse(String(meta["avro.schema"])), blocks: blocks() };
}
