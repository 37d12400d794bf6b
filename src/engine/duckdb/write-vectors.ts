import { writeFile } from "node:fs/promises";
import { groupBy, pack, sumOf } from "../../collections.ts";
import { required } from "../../errors.ts";
import { entryKey } from "../../iceberg/position-deletes.ts";
import { encodePuffin, encodeVector } from "../../iceberg/puffin.ts";
import type { DataFile, ScanFile } from "../../iceberg/types.ts";
import type { EngineContext, Stage } from "../context.ts";
import { namingDamage } from "../damage.ts";
import type { Session } from "../session.ts";
import { ADDRESS, unionAll } from "../sql.ts";
import type { WriteTarget } from "../target.ts";
import { fileNumberSql, positionSql, type RowSet, selectAddresses } from "./address.ts";
import { refuseChangedBytes } from "./checksum.ts";
import { type LocalFile, suspectsOf, withoutDeletes } from "./fetch.ts";
import { selectPositions } from "./select.ts";
import type { Uploads } from "./uploads.ts";
import { writeFromFiles } from "./write.ts";

/** Vectors share a Puffin file up to here. A position takes four bytes until its vector is made. */
const POSITIONS_PER_FILE = 4_000_000;

/** By file number, in pieces. */
async function collectPositions(session: Session, addresses: string): Promise<Map<number, Uint32Array[]>> {
  const result = await session.stream(
    `SELECT ${fileNumberSql(ADDRESS)}, CAST(${positionSql(ADDRESS)} AS UINTEGER) FROM (${addresses})`,
  );
  const byFile = new Map<number, Uint32Array[]>();
  for await (const chunk of result.chunks()) {
    const [numbers, positions] = chunk.getColumns() as [number[], number[]];
    for (const [number, rows] of groupBy(numbers.keys(), (row) => numbers[row] ?? -1)) {
      const pieces = byFile.get(number) ?? [];
      pieces.push(Uint32Array.from(rows.map((row) => positions[row] ?? 0)));
      byFile.set(number, pieces);
    }
  }
  return byFile;
}

async function writePuffin(
  run: EngineContext,
  session: Session,
  group: readonly ScanFile[],
  rows: RowSet,
  fetched: readonly LocalFile[],
): Promise<DataFile[]> {
  const paths = new Map(fetched.map(({ file, path }) => [entryKey(file), path]));
  const earlier = group.map(({ file, deletes }) => ({
    file,
    deletes,
    deletePaths: deletes.map((each) => required(paths.get(entryKey(each)), "a path")),
  }));
  const files = group.map(({ file }) => file);
  const addresses = unionAll([selectAddresses(rows, files), ...selectPositions(earlier, rows.numberOf)]);
  const positions = await collectPositions(session, addresses);
  const vectors = files.map((file) => {
    const pieces = required(positions.get(rows.numberOf(file)), "a file's positions");
    // A position delete file may name rows that do not exist.
    const existing = pieces.map((piece) => piece.filter((position) => position < file.record_count));
    return encodeVector(file.file_path, existing);
  });
  const { bytes, offsets } = encodePuffin(vectors);
  const path = run.scratchPath(".puffin");
  await writeFile(path, bytes);
  return vectors.map(({ target, blob, cardinality }, index) => {
    const { spec_id, partition } = required(files[index], "a data file");
    return {
      content: 1,
      file_path: path,
      file_format: "PUFFIN",
      spec_id,
      partition,
      record_count: cardinality,
      file_size_in_bytes: bytes.length,
      column_sizes: new Map(),
      value_counts: new Map(),
      null_value_counts: new Map(),
      nan_value_counts: new Map(),
      lower_bounds: new Map(),
      upper_bounds: new Map(),
      referenced_data_file: target,
      content_offset: offsets[index],
      content_size_in_bytes: blob.length,
    };
  });
}

/** Writes one deletion vector for each data file: its rows in `rows`, and all that were deleted by position before. */
export async function writeVectors(
  run: EngineContext,
  stage: Stage,
  { target, files, rows }: { target: WriteTarget; files: readonly ScanFile[]; rows: RowSet },
  uploads: Uploads,
): Promise<void> {
  const countOf = ({ file, deletes }: ScanFile): number =>
    Math.min(file.record_count, rows.countIn(file) + sumOf(deletes, (each) => each.record_count));
  const statements = pack(files, countOf, POSITIONS_PER_FILE);
  const earlier = statements.map((group) => [...new Set(group.flatMap(({ deletes }) => deletes))].map(withoutDeletes));
  stage.expect(sumOf(files, countOf));
  await writeFromFiles({ run, stage, target, uploads }, statements, earlier, async (group, fetched, session) => {
    await refuseChangedBytes(suspectsOf(fetched));
    return namingDamage(session, suspectsOf(fetched), () => writePuffin(run, session, group, rows, fetched));
  });
}
