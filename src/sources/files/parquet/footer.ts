// What the engine does not tell, or does not heed, of a Parquet file's footer.
import type { FileHandle } from "node:fs/promises";
import { deserializeTCompactProtocol } from "hyparquet/src/thrift.js";

/** Where a column's pages lie in one row group. */
export interface Chunk {
  /** The top-level column. */
  readonly column: string;
  readonly start: number;
  readonly end: number;
}

export interface Footer {
  readonly rowGroups: readonly (readonly Chunk[])[];
  readonly isEncrypted: boolean;
  readonly hasOldBounds: boolean;
  readonly isFromSpark: boolean;
}

// The structures of parquet.thrift, by field number.

interface ColumnMetaData {
  readonly /** path_in_schema */ field_3: readonly Uint8Array[];
  readonly /** num_values */ field_5: bigint;
  readonly /** total_compressed_size */ field_7: bigint;
  readonly /** data_page_offset */ field_9: bigint;
  readonly /** dictionary_page_offset */ field_11?: bigint;
  readonly /** statistics: min, min_value */ field_12?: { field_2?: Uint8Array; field_6?: Uint8Array };
}

interface FileMetaData {
  readonly /** row_groups: columns: meta_data */ field_4: readonly { field_1: { field_3?: ColumnMetaData }[] }[];
  readonly /** key_value_metadata: key */ field_5?: readonly { field_1: Uint8Array }[];
  readonly /** encryption_algorithm */ field_8?: unknown;
}

/** The footer's length, and the magic. */
const TRAILER_BYTES = 8;

export async function readBytes(file: FileHandle, offset: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, offset);
  return buffer.subarray(0, bytesRead);
}

/** The structure that the bytes start with, and its length. Throws if they hold none. */
export function parseThrift<T>(bytes: Buffer): { value: T; length: number } {
  const reader = { view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length), offset: 0 };
  return { value: deserializeTCompactProtocol(reader) as T, length: reader.offset };
}

const textOf = (bytes: Uint8Array | undefined): string => Buffer.from(bytes ?? []).toString();

function chunkOf(column: ColumnMetaData): Chunk {
  const start = Math.min(Number(column.field_11 || column.field_9), Number(column.field_9));
  return { column: textOf(column.field_3[0]), start, end: start + Number(column.field_7) };
}

function parseFooter(bytes: Buffer): Footer {
  const metadata = parseThrift<FileMetaData>(bytes).value;
  const groups = metadata.field_4.map((group) => group.field_1.flatMap((chunk) => chunk.field_3 ?? []));
  return {
    rowGroups: groups.map((columns) => columns.filter((column) => column.field_5 > 0n).map(chunkOf)),
    isEncrypted: metadata.field_8 !== undefined,
    hasOldBounds: groups.flat().some(({ field_12: bounds }) => bounds?.field_2 && !bounds.field_6),
    isFromSpark: metadata.field_5?.some((pair) => textOf(pair.field_1).startsWith("org.apache.spark.")) ?? false,
  };
}

/** Undefined if the file has none that can be read: the engine then says what is wrong with it. */
export async function readFooter(file: FileHandle): Promise<Footer | undefined> {
  const { size } = await file.stat();
  if (size <= TRAILER_BYTES) return undefined;
  const trailer = await readBytes(file, size - TRAILER_BYTES, TRAILER_BYTES);
  const magic = trailer.toString("latin1", 4);
  if (magic === "PARE") return { rowGroups: [], isEncrypted: true, hasOldBounds: false, isFromSpark: false };
  if (magic !== "PAR1" || trailer.readInt32LE() < 0 || trailer.readInt32LE() > size - TRAILER_BYTES) return undefined;
  const bytes = await readBytes(file, size - TRAILER_BYTES - trailer.readInt32LE(), trailer.readInt32LE());
  try {
    return parseFooter(bytes);
  } catch {
    return undefined;
  }
}
