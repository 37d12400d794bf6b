import { groupBy, sumOf } from "../collections.ts";
import { nameList, quoteText } from "../engine/sql.ts";
import { required } from "../errors.ts";
import { defaultSpec } from "../iceberg/metadata.ts";
import type { Stage } from "../run/run.ts";
import { secondsSince } from "../run/stages.ts";
import type { LocalSourceFile, Source } from "../sources/open.ts";
import { SOURCE_FILE, SOURCE_ROW } from "../sources/raw.ts";
import { IS_DELETE, type Reading, selectSource } from "../sources/typed.ts";
import { type CopiedFile, copyToParquet } from "../tablefiles/copy.ts";
import { partitionColumns, withPart } from "../tablefiles/partitions.ts";
import type { Load } from "./context.ts";
import type { CountedPartition } from "./survey.ts";

/** Partitions that are sorted and written together. */
export type Bin = readonly CountedPartition[];

/** The rows of a file from `first` to `last`, counted from 1. */
interface Stretch {
  readonly file: LocalSourceFile;
  readonly first: number;
  readonly last: number;
}

/** How much source, as stored, is gathered before it is dealt out to the bins' files. */
const GATHERED_BYTES = 8 << 20;

/** Cuts the source's rows, in order, into `count` equal chunks. */
function chunksOf(files: readonly LocalSourceFile[], count: number): Stretch[][] {
  const size = Math.ceil(sumOf(files, (file) => file.rows) / count);
  const chunks: Stretch[][] = [];
  let room = 0;
  for (const file of files) {
    for (let first = 1; first <= file.rows; ) {
      if (room === 0) {
        chunks.push([]);
        room = size;
      }
      const rows = Math.min(room, file.rows - first + 1);
      chunks.at(-1)?.push({ file, first, last: first + rows - 1 });
      first += rows;
      room -= rows;
    }
  }
  return chunks;
}

function withinChunk(chunk: readonly Stretch[]): string[] {
  return chunk
    .filter(({ file, first, last }) => first > 1 || last < file.rows)
    .map(({ file, first, last }) => {
      const range = `${SOURCE_ROW} >= ${first} AND ${SOURCE_ROW} <= ${last}`;
      return chunk.length === 1 ? range : `(${SOURCE_FILE} <> ${quoteText(file.location)} OR (${range}))`;
    });
}

/**
 * Deals the source's rows out to bins, each worker taking a chunk. The pieces are in the table's format and keep the
 * source's order, so those of a source in key order are final already.
 */
export async function split(
  { run, target }: Load,
  stage: Stage,
  source: Source,
  reading: Reading,
  bins: readonly Bin[],
): Promise<Map<number, CopiedFile[]>> {
  const rowsOf = (bin: Bin): number => sumOf(bin, (partition) => partition.rows);
  const rowBytes = sumOf(source.files, (file) => file.size) / sumOf(source.files, (file) => file.rows);
  const piecesOfLargest = Math.ceil((Math.max(...bins.map(rowsOf)) * rowBytes) / target.fileBytes);
  const { threads } = run.engine;
  const chunks = chunksOf(source.files, Math.ceil(piecesOfLargest / threads) * threads);
  const columns = partitionColumns(target.schema, defaultSpec(target.metadata));
  stage.expect(sumOf(bins, rowsOf));

  const pieces = await run.engine.sideBySide(chunks, async (chunk, session) => {
    const start = performance.now();
    const files = chunk.map(({ file }) => file);
    const rows = `SELECT ${nameList(reading.fields)} FROM (${selectSource(source, reading, files)})
      WHERE ${[`NOT ${IS_DELETE}`, ...withinChunk(chunk)].join(" AND ")}`;
    await session.run(`SET partitioned_write_flush_threshold = ${Math.ceil(GATHERED_BYTES / rowBytes)}`);
    const copied = await copyToParquet(run, session, {
      select: withPart(rows, columns, bins),
      fields: reading.fields,
      compression: target.compression,
      split: "by-part",
    });
    const { file, first } = required(chunk[0], "a stretch");
    stage.done({
      name: `${file.location} from row ${first}`,
      rows: sumOf(copied, (piece) => piece.rows),
      bytes: sumOf(copied, (piece) => piece.bytes),
      seconds: secondsSince(start),
    });
    return copied;
  });
  return groupBy(pieces.flat(), (piece) => piece.part);
}
