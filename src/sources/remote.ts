import { rm, writeFile } from "node:fs/promises";
import { mapInPool, sumOf } from "../collections.ts";
import { DamagedFileError } from "../engine/damage.ts";
import type { Cluster } from "../engine/engine.ts";
import { StatementError } from "../engine/session.ts";
import { sparkShape } from "../engine/spark/shapes.ts";
import { FILE_ORIGIN } from "../engine/spark/statements.ts";
import { nameList, quoteName, quoteText } from "../engine/sql.ts";
import { required, Scd2Error } from "../errors.ts";
import { CONCURRENT_REQUESTS } from "../iceberg/manifest-reader.ts";
import type { Run } from "../run/run.ts";
import type { Storage } from "../storage/storage.ts";
import { formatOf } from "./files/formats.ts";
import { TRAILER_BYTES } from "./files/parquet/footer.ts";
import { encryptedFile, parquet } from "./files/parquet/format.ts";
import type { SourceFile, SourceListing } from "./list.ts";
import { type LocalSourceFile, openSource, type Source } from "./open.ts";
import { alikeFiles, folderColumns, type RawRelation, type RemoteSource, SOURCE_FILE, SOURCE_ROW } from "./raw.ts";

const MAGIC = Buffer.from("PAR1");
const HEAD_BYTES = 4096;

async function notParquet(storage: Storage, { location, size }: SourceFile): Promise<Scd2Error> {
  const head = size > 0 ? await storage.read(location, { offset: 0, length: HEAD_BYTES }) : Buffer.alloc(0);
  if (formatOf(head, location) === parquet) return new DamagedFileError(location, "it has no footer");
  return new Scd2Error(
    "usage",
    `The file ${location} is not Parquet, and only that is read on Spark. Run this without --engine spark.`,
  );
}

/** Writes a Parquet file that has the footer of this one, and none of its rows. */
async function copyFooter(storage: Storage, file: SourceFile, path: string): Promise<void> {
  const last = (length: number): Promise<Buffer> => storage.read(file.location, { offset: file.size - length, length });
  const trailer = file.size > TRAILER_BYTES ? await last(TRAILER_BYTES) : undefined;
  if (trailer?.toString("latin1", 4) === "PARE") throw encryptedFile(file.location);
  const length = trailer?.subarray(4).equals(MAGIC) ? trailer.readUInt32LE() + TRAILER_BYTES : file.size;
  if (length >= file.size) throw await notParquet(storage, file);
  await writeFile(path, Buffer.concat([MAGIC, await last(length)]));
}

async function readOnCluster(cluster: Cluster, source: Source, files: readonly LocalSourceFile[]): Promise<string> {
  const locations = files.map((file) => file.location);
  const origin = [`${FILE_ORIGIN.location} AS ${SOURCE_FILE}`, `${FILE_ORIGIN.position} + 1 AS ${SOURCE_ROW}`];
  return cluster.readParquet(locations, origin).catch((error: unknown) => {
    if (!(error instanceof StatementError && error.reason.startsWith("[PATH_NOT_FOUND]"))) throw error;
    throw new Scd2Error(
      "usage",
      `The cluster cannot see the source ${source.location}. Put it on storage that every machine of the cluster ` +
        `reaches under that name, or run this without --engine spark. (${error.reason})`,
    );
  });
}

async function relationOf(cluster: Cluster, source: Source, files: readonly LocalSourceFile[]): Promise<RawRelation> {
  const { location, shape } = required(files[0], "a file");
  const stored = shape.fields.map((column) => sparkShape(column, location));
  const folders = folderColumns(source, files);
  const columns = [...stored, ...folders.map(({ shape }) => shape)];
  const rows = files.map(
    (file, index) => `(${[quoteText(file.location), ...folders.map(({ constants }) => constants[index])].join(", ")})`,
  );
  const names = [SOURCE_FILE, ...folders.map(({ shape }) => quoteName(shape.name))];
  const withFolders = `JOIN (VALUES ${rows.join(", ")}) AS folders(${names.join(", ")}) USING (${SOURCE_FILE})`;
  const select = `SELECT ${nameList(columns)}, ${SOURCE_FILE}, ${SOURCE_ROW}
    FROM ${await readOnCluster(cluster, source, files)} ${folders.length > 0 ? withFolders : ""}`;
  return { location, columns, select, dialect: cluster.dialect };
}

/** Reads a source's footers here, so that its columns are judged as ever, and leaves its rows to the cluster. */
export async function openRemoteSource(run: Run, cluster: Cluster, listing: SourceListing): Promise<RemoteSource> {
  const footers = listing.files.map((file) => ({ ...file, localPath: run.scratchPath(".parquet") }));
  await mapInPool(footers, CONCURRENT_REQUESTS, (file) => copyFooter(run.storage, file, file.localPath));
  const source = await openSource(run, { ...listing, files: footers });
  await Promise.all(footers.map((file) => rm(file.localPath)));
  const relations = await mapInPool(alikeFiles(source.files), 1, (files) => relationOf(cluster, source, files));
  return { ...source, relations, rows: sumOf(source.files, (file) => file.rows) };
}

export function changingSource({ location }: Source): Scd2Error {
  return new Scd2Error(
    "service",
    `The source ${location} gave other rows when it was read again. Run the load once it has stopped changing.`,
  );
}

/** The cluster reads the files more than once, so the rows that it wrote may not be those that it validated. */
export async function expectUnchanged(storage: Storage, source: Source): Promise<void> {
  await mapInPool(source.files, CONCURRENT_REQUESTS, async ({ location, version }) => {
    if ((await storage.stat(location))?.version !== version) throw changingSource(source);
  });
}
