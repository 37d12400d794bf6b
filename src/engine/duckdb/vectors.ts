// The engine knows no Roaring bitmaps, so it meets a deletion vector as a Parquet file of positions.
import { writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { messageOf } from "../../errors.ts";
import { decodeVector } from "../../iceberg/puffin.ts";
import type { DataFile } from "../../iceberg/types.ts";
import type { Storage } from "../../storage/storage.ts";
import { DamagedFileError } from "../damage.ts";

/** A vector's positions, which must be as many as its entry says, and lie within the `rows` of its data file. */
export async function readVector(storage: Storage, vector: DataFile, rows = Infinity): Promise<Uint32Array> {
  const { file_path: location, content_offset: offset, content_size_in_bytes: length, record_count: claimed } = vector;
  const damaged = (reason: string): Error => new DamagedFileError(location, reason, "Puffin");
  if (offset === undefined || !length || vector.referenced_data_file === undefined) {
    throw damaged("a vector's manifest entry lacks its offset, its size or its data file");
  }
  const blob = await storage.read(location, { offset, length });
  let positions: Uint32Array;
  try {
    positions = decodeVector(blob);
  } catch (error) {
    throw damaged(messageOf(error));
  }
  if (positions.length !== claimed) throw damaged(`a vector has ${positions.length} positions, not ${claimed}`);
  if ((positions.at(-1) ?? -1) >= rows) throw damaged("a vector has positions past the end of its data file");
  return positions;
}

/** Writes a local Parquet file whose one column is `pos`. */
export async function writePositions(positions: Uint32Array, path: string): Promise<void> {
  const load = createRequire(import.meta.url);
  const arrow: typeof import("apache-arrow") = load("apache-arrow");
  const wasm: typeof import("parquet-wasm/node") = load("parquet-wasm/node");
  const table = wasm.Table.fromIPCStream(arrow.tableToIPC(arrow.makeTable({ pos: positions })));
  const properties = new wasm.WriterPropertiesBuilder().setDictionaryEnabled(false).build();
  await writeFile(path, wasm.writeParquet(table, properties));
}
