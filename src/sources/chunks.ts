import { mapInPool, sumOf } from "../collections.ts";
import type { Engine } from "../engine/engine.ts";
import { SOURCE_FILE, SOURCE_ROW } from "../engine/files.ts";
import type { Chunk } from "../engine/merge.ts";
import { quoteText } from "../engine/sql.ts";
import { required } from "../errors.ts";
import type { LocalSourceFile, Source } from "./open.ts";
import { readRelations } from "./relations.ts";
import { type Reading, selectSource } from "./typed.ts";

/** The rows of a file from `first` to `last`, counted from 1. */
interface Stretch {
  readonly file: LocalSourceFile;
  readonly first: number;
  readonly last: number;
}

/** A converted file numbers its rows by their lines, with gaps. */
function lastRowOf(file: LocalSourceFile): number {
  return file.lastLine ?? file.rows;
}

/** Cuts the source's rows, in order, into `count` equal chunks. */
function chunksOf(files: readonly LocalSourceFile[], count: number): Stretch[][] {
  const size = Math.ceil(sumOf(files, (file) => lastRowOf(file)) / count);
  const chunks: Stretch[][] = [];
  let room = 0;
  for (const file of files) {
    for (let first = 1; first <= lastRowOf(file); ) {
      if (room === 0) {
        chunks.push([]);
        room = size;
      }
      const rows = Math.min(room, lastRowOf(file) - first + 1);
      chunks.at(-1)?.push({ file, first, last: first + rows - 1 });
      first += rows;
      room -= rows;
    }
  }
  return chunks;
}

function withinChunk(chunk: readonly Stretch[]): string[] {
  return chunk
    .filter(({ file, first, last }) => first > 1 || last < lastRowOf(file))
    .map(({ file, first, last }) => {
      const range = `${SOURCE_ROW} >= ${first} AND ${SOURCE_ROW} <= ${last}`;
      return chunk.length === 1 ? range : `(${SOURCE_FILE} <> ${quoteText(file.location)} OR (${range}))`;
    });
}

/** `selectSource` as `count` SELECTs of equal size. */
export function selectChunks(engine: Engine, source: Source, reading: Reading, count: number): Promise<Chunk[]> {
  return mapInPool(chunksOf(source.files, count), 1, async (chunk) => {
    const { file, first } = required(chunk[0], "a stretch");
    const relations = await readRelations(engine, { ...source, files: chunk.map((stretch) => stretch.file) });
    const rows = selectSource({ ...source, relations }, reading);
    const select = `SELECT * FROM (${rows}) WHERE ${withinChunk(chunk).join(" AND ") || "true"}`;
    return { name: `${file.location} from row ${first}`, select };
  });
}
