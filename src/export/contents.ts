// What an export's folder holds before the export, and what --if-exists does with it.
import { basename } from "node:path/posix";
import { mapInPool } from "../collections.ts";
import { namingDamage } from "../engine/damage.ts";
import { readShapes, type Shape } from "../engine/footers.ts";
import { required, Scd2Error } from "../errors.ts";
import { findColumn } from "../history/settings.ts";
import { localPathOf } from "../location.ts";
import type { Run } from "../run/run.ts";
import { orc } from "../sources/files/orc/format.ts";
import { folderValuesOf, isHidden, isOfHiveAcid, isOfTableFormat } from "../sources/list.ts";
import { FILES_AT_ONCE, type Storage, type StoredFile } from "../storage/storage.ts";
import type { Layout } from "./layout.ts";
import type { ExportFormat, IfExists } from "./options.ts";
import { type Partition, partitionId } from "./partitions.ts";

export interface FoundFile extends StoredFile {
  /** Below the export's folder. */
  readonly path: string;
}

export interface TableFile extends FoundFile {
  /** Its `partitionId`. Undefined if its folders name other columns than the export's. */
  readonly partition: string | undefined;
  readonly format: ExportFormat;
}

export interface Contents {
  readonly data: readonly TableFile[];
  /** Files that are not table data, but that a reader of the folder would see. */
  readonly strays: readonly FoundFile[];
}

const DATA_NAME = /\.(parquet|parq|orc)$/i;
/** As Spark and Arrow, Hive, DuckDB, Trino and Impala name their files. Nothing that a person would choose. */
const ENGINE_NAMES = [
  /^part[-.]([mr]-)?(\d{5,7}\b|\d{1,3}\.(parquet|orc)$)/,
  /^0\d{5}_\d+(_copy_\d+)?$/,
  /^data_\d{1,3}\.parquet$/,
  /^\d{8}_\d{6}_\d{5}_\w{5}_/,
  /^[0-9a-f]{12,16}-[0-9a-f]{12,16}_\d+_data\./,
];

export function isNamedByEngine(path: string): boolean {
  return ENGINE_NAMES.some((pattern) => pattern.test(basename(path)));
}

export async function listFolder(storage: Storage, root: string): Promise<FoundFile[]> {
  const files: FoundFile[] = [];
  for await (const file of storage.list(root)) {
    const path = file.location.slice(root.length).replace(/^\//, "");
    if (isOfTableFormat(path)) {
      throw new Scd2Error("usage", `The folder ${root} holds an Iceberg, Delta or Hudi table. Give --to another one.`);
    }
    if (isOfHiveAcid(file.location)) {
      throw new Scd2Error("usage", `The folder ${root} holds a Hive ACID table. Give --to another one.`);
    }
    files.push({ ...file, path });
  }
  return files;
}

/** Table data is Parquet or ORC in partition folders: in the export's own layout, or named as an engine names its files. */
export async function sortOut(storage: Storage, files: readonly FoundFile[], layout: Layout): Promise<Contents> {
  const wanted = JSON.stringify(layout.folders.map(({ name }) => name));
  const visible = files.filter(({ path }) => !path.split("/").some(isHidden));
  const sorted = await mapInPool(visible, FILES_AT_ONCE, async (file): Promise<TableFile | undefined> => {
    const folders = folderValuesOf(file.path);
    const matchesLayout = JSON.stringify(folders.map(([name]) => name.toLowerCase())) === wanted;
    const inPartition = folders.length === file.path.split("/").length - 1;
    if (!inPartition || !(matchesLayout || isNamedByEngine(file.path))) return undefined;
    const values = folders.map(([, value]) => value);
    const partition = matchesLayout ? partitionId(layout.folders, values) : undefined;
    const format = await formatOf(storage, file);
    return format && { ...file, partition, format };
  });
  return { data: sorted.filter((file) => file !== undefined), strays: visible.filter((_, index) => !sorted[index]) };
}

/** Hive gives its files no ending. A name such as `x.parquet.bak` is somebody's copy. */
async function formatOf(storage: Storage, { path, location }: FoundFile): Promise<ExportFormat | undefined> {
  const name = basename(path);
  if (DATA_NAME.test(name) && isNamedByEngine(name)) return orc.extension?.test(name) ? "orc" : "parquet";
  if (!DATA_NAME.test(name) && !/^[^.]+(\.c\d+)?$/.test(name)) return undefined;
  const head = (await storage.read(location, { offset: 0, length: 16 })).toString("latin1");
  return head.startsWith("PAR1") ? "parquet" : head.match(orc.magic) ? "orc" : undefined;
}

const REPLACE_ALL = "or remove all of it with --if-exists replace_entire_table.";

export function filesToReplace(
  mode: IfExists,
  data: readonly TableFile[],
  { folders }: Layout,
  partitions: readonly Partition[],
): TableFile[] {
  const written = new Set<string | undefined>(partitions.map(({ values }) => partitionId(folders, values)));
  const replaced = data.filter(
    ({ partition }) =>
      mode === "replace_entire_table" || (mode === "replace_overlapping_partitions" && written.has(partition)),
  );
  const linked = replaced.find((file) => file.linked);
  if (!linked) return replaced;
  throw new Scd2Error(
    "usage",
    `${linked.location} is behind a symbolic link, so it may be another table's. Remove the link, or export elsewhere.`,
  );
}

/** Refuses to mix the export with data that no one table could declare along with it. One file stands for the rest. */
export async function refuseUnlike(
  run: Run,
  kept: readonly TableFile[],
  layout: Layout,
  format: ExportFormat,
): Promise<void> {
  if (kept.length === 0) return;
  const misplaced = kept.find((file) => file.partition === undefined);
  if (misplaced) {
    const wanted = layout.folders.map(({ name }) => name).join(", ") || "nothing";
    throw new Scd2Error(
      "usage",
      `The export is partitioned by ${wanted}, unlike ${misplaced.location}. ` +
        `Match the data that is there with --partition-by, ${REPLACE_ALL}`,
    );
  }

  const other = kept.find((file) => file.format !== format);
  if (other) {
    throw new Scd2Error(
      "usage",
      `The export's format is ${format}, unlike that of ${other.location}. ` +
        `Match the data that is there with --format ${other.format}, ${REPLACE_ALL}`,
    );
  }

  const sample = kept.reduce((smallest, file) => (file.size < smallest.size ? file : smallest));
  const { location } = sample;
  // Hive has one TIMESTAMP for every form that Parquet has.
  const declared = (type: string): string => type.replace(/^TIMESTAMP.*/, "TIMESTAMP");
  for (const shape of await (format === "orc" ? orcColumns(run, sample, layout) : parquetColumns(run, sample))) {
    const column = findColumn(layout.stored, shape.name);
    if (!column || shape.kind !== "leaf" || declared(shape.type) === declared(column.sqlType)) continue;
    throw new Scd2Error(
      "usage",
      `The export's column "${column.name}" is ${column.sqlType}, but is ${shape.type} in ${location}. ` +
        `Match the data that is there with a cast in --select, ${REPLACE_ALL}`,
    );
  }
}

async function parquetColumns(run: Run, { location }: StoredFile): Promise<readonly Shape[]> {
  const local = localPathOf(location);
  const path = local ?? run.scratchPath(".parquet");
  if (local === undefined) await run.storage.download(location, path);
  const session = await run.duckdb.session();
  const shapes = await namingDamage(session, [{ path, location }], () => readShapes(session, [path]));
  return required(shapes.get(path), "a footer").fields;
}

/** Readers match the unnamed columns of an old Hive by their places. */
async function orcColumns(run: Run, file: StoredFile, { stored }: Layout): Promise<readonly Shape[]> {
  const { openStoredOrc } = await import("../sources/files/orc/file.ts");
  const { shapeOf, storedColumns } = await import("../sources/files/orc/schema.ts");
  return storedColumns(await openStoredOrc(run.storage, file)).map((column, index) =>
    shapeOf(column.name === `_col${index}` ? { ...column, name: stored[index]?.name ?? column.name } : column),
  );
}
