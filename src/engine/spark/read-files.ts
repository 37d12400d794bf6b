import { writeFile } from "node:fs/promises";
import type { Table } from "../../catalog/table.ts";
import { formatTableName } from "../../catalog/table-name.ts";
import { required, Scd2Error } from "../../errors.ts";
import { currentSchema, currentSnapshot } from "../../iceberg/metadata.ts";
import type { StoredFile } from "../../storage/storage.ts";
import type { EngineContext } from "../context.ts";
import { DamagedFileError, encryptedFile } from "../damage.ts";
import { type AlikeFiles, type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../files.ts";
import type { Shape } from "../footers.ts";
import { StatementError } from "../session.ts";
import { nameList, quoteName, quoteText, unionAll } from "../sql.ts";
import type { Cluster } from "./cluster.ts";
import { selectOrc } from "./read-orc.ts";
import { selectOnCluster, sparkColumns, sparkShape } from "./read-table.ts";
import { FILE_ORIGIN, ROW_ORIGIN } from "./statements.ts";

const MAGIC = Buffer.from("PAR1");
/** The footer's length, and the magic. */
const TRAILER_BYTES = 8;

export function selectOrigin(file: string, row: string): string[] {
  return [`${file} AS ${SOURCE_FILE}`, `${row} AS ${SOURCE_ROW}`];
}

export async function copyFooter(
  { storage, scratchPath }: EngineContext,
  { location, size }: StoredFile,
  seemsParquet: () => Promise<boolean>,
): Promise<string> {
  const last = (length: number): Promise<Buffer> => storage.read(location, { offset: size - length, length });
  const trailer = size > TRAILER_BYTES ? await last(TRAILER_BYTES) : undefined;
  if (trailer?.toString("latin1", 4) === "PARE") throw encryptedFile(location);
  const length = trailer?.subarray(4).equals(MAGIC) ? trailer.readUInt32LE() + TRAILER_BYTES : size;
  if (length >= size) {
    if (await seemsParquet()) throw new DamagedFileError(location, "it has no footer");
    throw new Scd2Error(
      "usage",
      `The file ${location} is not Parquet or ORC, and only those are read on Spark. Run this without --engine spark.`,
    );
  }
  const path = scratchPath(".parquet");
  await writeFile(path, Buffer.concat([MAGIC, await last(length)]));
  return path;
}

async function rowsOf(cluster: Cluster, { files }: AlikeFiles, shapes: readonly Shape[]): Promise<string> {
  const orc = files.flatMap((file) => (file.orc ? [{ ...file, orc: file.orc }] : []));
  const locations = files.filter((file) => !file.orc).map((file) => file.location);
  const origin = selectOrigin(FILE_ORIGIN.location, `${FILE_ORIGIN.position} + 1`);
  const view = locations.length > 0 ? await cluster.readParquet(locations, origin) : undefined;
  if (view && orc.length === 0) return view;
  const ofParquet = view ? [`SELECT ${nameList(shapes)}, ${SOURCE_FILE}, ${SOURCE_ROW} FROM ${view}`] : [];
  return `(${unionAll([...ofParquet, await selectOrc(cluster, orc, shapes)])})`;
}

function viewOf(cluster: Cluster, alike: AlikeFiles, shapes: readonly Shape[]): Promise<string> {
  const { source } = alike;
  return rowsOf(cluster, alike, shapes).catch((error: unknown) => {
    if (!(error instanceof StatementError && error.reason.startsWith("[PATH_NOT_FOUND]"))) throw error;
    throw new Scd2Error(
      "usage",
      `The cluster cannot see the source ${source}. Put it on storage that every machine of the cluster ` +
        `reaches under that name, or run this without --engine spark. (${error.reason})`,
    );
  });
}

export async function readFiles(cluster: Cluster, alike: AlikeFiles): Promise<RawRelation> {
  const { files, folders } = alike;
  const { location, shape } = required(files[0], "a file");
  const stored = shape.fields.map((column) => sparkShape(column, location));
  const columns = [...stored, ...folders.map(({ shape }) => shape)];
  const rows = files.map(
    (file, index) => `(${[quoteText(file.location), ...folders.map(({ constants }) => constants[index])].join(", ")})`,
  );
  const names = [SOURCE_FILE, ...folders.map(({ shape }) => quoteName(shape.name))];
  const withFolders = `JOIN (VALUES ${rows.join(", ")}) AS folders(${names.join(", ")}) USING (${SOURCE_FILE})`;
  const select = `SELECT ${nameList(columns)}, ${SOURCE_FILE}, ${SOURCE_ROW}
    FROM ${await viewOf(cluster, alike, stored)} ${folders.length > 0 ? withFolders : ""}`;
  return { location, columns, select, dialect: cluster.dialect };
}

export async function tableAsSource(cluster: Cluster, table: Table, location: string): Promise<RawRelation> {
  const { fields } = currentSchema(table.metadata);
  const columns = sparkColumns(fields, formatTableName(table.name));
  await cluster.expectTable(table);
  const snapshot = currentSnapshot(table.metadata);
  const origin = selectOrigin(ROW_ORIGIN.file, `${ROW_ORIGIN.position} + 1`);
  const rows = selectOnCluster(cluster, { ...table, snapshot }, fields, origin);
  const select = snapshot ? rows : `SELECT *, ${selectOrigin("''", "0")} FROM (${rows})`;
  return { location, columns, select, dialect: cluster.dialect };
}
