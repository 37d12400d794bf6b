import { rm } from "node:fs/promises";
import { pack, sumOf } from "../collections.ts";
import type { Session } from "../engine/engine.ts";
import { nameList, quoteText, readParquet } from "../engine/sql.ts";
import { required, Scd2Error } from "../errors.ts";
import { identityColumns } from "../history/settings.ts";
import { defaultSpec } from "../iceberg/metadata.ts";
import type { DataFile } from "../iceberg/types.ts";
import { secondsSince } from "../run/stages.ts";
import type { Source } from "../sources/open.ts";
import { IS_DELETE, type Reading, selectSource } from "../sources/typed.ts";
import type { CopiedFile } from "../tablefiles/copy.ts";
import { partitionColumns, withPart } from "../tablefiles/partitions.ts";
import { dataFileOf, isOversize, reportFiles, writeFiles } from "../tablefiles/write.ts";
import type { Load } from "./context.ts";
import { readingSource } from "./read-source.ts";
import { type Bin, split } from "./split.ts";
import { type Survey, survey } from "./survey.ts";

/** The source as the table's final data files, still in the scratch folder. */
export interface Staged {
  readonly files: readonly DataFile[];
  readonly versions: number;
  /** The keys and starts of the rows that delete, as a local Parquet file. */
  readonly deletes?: { readonly path: string; readonly rows: number };
}

/** The engine keeps this many files open while it deals rows out. */
const MAX_BINS = 100;
/** One statement sorts and writes a source this small sooner than two passes do. */
const SMALL_SOURCE = { rows: 30_000, bytes: 4 << 20 };

function binsOf({ partitions, versions }: Survey): Bin[] {
  if (partitions.length <= MAX_BINS) return partitions.map((partition) => [partition]);
  // Any two neighbours weigh more than the capacity, so there are fewer than MAX_BINS.
  return pack(partitions, (partition) => partition.rows, versions / (MAX_BINS / 2 - 1));
}

function writeBin({ run, target }: Load, session: Session, bin: Bin, rows: string): Promise<DataFile[]> {
  const columns = partitionColumns(target.schema, defaultSpec(target.metadata));
  const groups = bin.map((partition) => [partition]);
  return writeFiles(run, session, target, { select: withPart(rows, columns, groups), partitions: bin, sorted: false });
}

/** Whether a bin's pieces can be data files as they are: of one partition, of a good size and sorted. */
async function areFinal({ history, target }: Load, session: Session, bin: Bin, pieces: CopiedFile[]): Promise<boolean> {
  const scattered = pieces.length > 2 && sumOf(pieces, (piece) => piece.bytes) / pieces.length < target.fileBytes / 8;
  if (bin.length > 1 || scattered || pieces.some((piece) => isOversize(target, piece))) return false;
  // The comparison below is the sort's own only for columns without NULLs.
  if (!target.sortColumns.every((column) => history.key.some((field) => field.id === column.id))) return false;
  for (const piece of pieces) {
    const unsorted = await session.all(`SELECT 1 FROM (
      SELECT key, lag(key) OVER () AS previous
      FROM (SELECT (${nameList(target.sortColumns)}) AS key FROM ${readParquet([piece.path])})
    ) WHERE key < previous LIMIT 1`);
    if (unsorted.length > 0) return false;
  }
  return true;
}

async function finishBin(load: Load, session: Session, bin: Bin, pieces: CopiedFile[]): Promise<DataFile[]> {
  if (await areFinal(load, session, bin, pieces)) {
    return pieces.map((piece) => dataFileOf(load.target, piece, required(bin[0], "a partition")));
  }
  const paths = pieces.map((piece) => piece.path);
  const files = await writeBin(load, session, bin, `SELECT * FROM ${readParquet(paths)}`);
  await Promise.all(paths.map((path) => rm(path)));
  return files;
}

async function writeVersions(load: Load, source: Source, reading: Reading, counted: Survey): Promise<DataFile[]> {
  const { run, target } = load;
  const writeEach = <T>(items: T[], write: (item: T, session: Session) => Promise<DataFile[]>): Promise<DataFile[]> =>
    run.stage("stage", async (stage) => {
      stage.expect(counted.versions);
      const written = await run.engine.sideBySide(items, async (item, session) => {
        const start = performance.now();
        const files = await write(item, session);
        reportFiles(stage, target, files, secondsSince(start));
        return files;
      });
      return written.flat();
    });

  if (counted.versions === 0) return [];
  if (counted.versions <= SMALL_SOURCE.rows && sumOf(source.files, (file) => file.size) <= SMALL_SOURCE.bytes) {
    const rows = `SELECT ${nameList(reading.fields)} FROM (${selectSource(source, reading)}) WHERE NOT ${IS_DELETE}`;
    return writeEach([counted.partitions], (bin, session) => writeBin(load, session, bin, rows));
  }
  const bins = binsOf(counted);
  const pieces = await run.stage("split", (stage) => split(load, stage, source, reading, bins));
  const bytesOf = (files: CopiedFile[]): number => sumOf(files, (file) => file.bytes);
  const largestFirst = [...pieces].sort(([, a], [, b]) => bytesOf(b) - bytesOf(a));
  return writeEach(largestFirst, ([part, files], session) =>
    finishBin(load, session, required(bins[part], "a bin"), files),
  );
}

/** Checks the source row by row, and writes it as sorted data files, by partition. */
export function stage(load: Load, source: Source): Promise<Staged> {
  const { run, options, history, target } = load;
  const reading: Reading = { ...options, fields: target.schema.fields, timeZone: history.timeZone };
  const select = selectSource(source, reading);

  return readingSource(run, source, options, async () => {
    const session = await run.engine.session();
    const counted = await run.stage("survey", async (step) => {
      const start = performance.now();
      const result = await survey(load, session, select);
      step.done({
        name: source.location,
        rows: result.versions + result.deletes,
        bytes: 0,
        seconds: secondsSince(start),
      });
      return result;
    });
    const deletes = counted.deletes > 0 ? { path: run.scratchPath(".parquet"), rows: counted.deletes } : undefined;
    if (deletes) {
      await session.run(`COPY (SELECT ${nameList(identityColumns(history))} FROM (${select}) WHERE ${IS_DELETE})
        TO ${quoteText(deletes.path)} (FORMAT parquet)`);
    }
    const files = await writeVersions(load, source, reading, counted);
    const written = sumOf(files, (file) => file.record_count);
    if (written + counted.deletes !== sumOf(source.files, (file) => file.rows)) {
      throw new Scd2Error(
        "service",
        `The source ${source.location} gave other rows when it was read again. Run the load once it has stopped changing.`,
      );
    }
    return { files, versions: counted.versions, deletes };
  });
}
