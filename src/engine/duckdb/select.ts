import { groupBy } from "../../collections.ts";
import { required, Scd2Error } from "../../errors.ts";
import { allDeletes } from "../../iceberg/equality-deletes.ts";
import { isLineage, ROW_ID } from "../../iceberg/lineage.ts";
import { specById } from "../../iceberg/metadata.ts";
import { type MappedField, nameMappingOf } from "../../iceberg/name-mapping.ts";
import type { DataFile, Field, TableMetadata } from "../../iceberg/types.ts";
import { refuseCaseTwins } from "../case-twins.ts";
import { convertField } from "../convert.ts";
import { namingDamage } from "../damage.ts";
import { readShapes, type Shape, type StructShape, storedValue, withOldBounds } from "../footers.ts";
import type { Session } from "../session.ts";
import {
  ADDRESS,
  nameList,
  perFile,
  quoteName,
  quoteText,
  readParquet,
  readParquetByPosition,
  unionAll,
} from "../sql.ts";
import { initialDefault, rulesById } from "../stored-values.ts";
import { literal, selectNothing } from "../types.ts";
import { addressSql, type FileNumbers, firstAddress, numbering } from "./address.ts";
import { selectEqualRows } from "./equality-deletes.ts";
import { type LocalFile, suspectsOf } from "./fetch.ts";

/** Files never change, so the footer that a probe has read also serves the rewrite. */
const shapes = new WeakMap<DataFile, StructShape>();
const oldBounds = new WeakSet<DataFile>();

/** Written without Iceberg, perhaps long ago, and added to the table as it was. */
const isImported = (shape: StructShape): boolean => shape.fields.some(({ id }) => id === undefined);

async function readFooters(session: Session, files: readonly LocalFile[]): Promise<void> {
  const paths = files.map(({ path }) => path);
  const read = await readShapes(session, paths);
  const shapeAt = (path: string): StructShape => required(read.get(path), "a footer");
  const imported = paths.filter((path) => isImported(shapeAt(path)));
  const old = await withOldBounds(session, imported);
  for (const { file, path } of files) {
    shapes.set(file, shapeAt(path));
    if (old.has(path)) oldBounds.add(file);
  }
}

/** Gives ids to the columns of a file that has none. */
function withMappedIds(shape: Shape, mapping: readonly MappedField[] | undefined, name: string = shape.name): Shape {
  const mapped = mapping?.find((field) => field.names.includes(name));
  const id = shape.id ?? mapped?.["field-id"];
  const inner = (child: Shape, childName?: string): Shape => withMappedIds(child, mapped?.fields, childName);
  if (shape.kind === "struct") return { ...shape, id, fields: shape.fields.map((child) => inner(child)) };
  if (shape.kind === "list") return { ...shape, id, element: inner(shape.element, "element") };
  if (shape.kind === "map") return { ...shape, id, key: inner(shape.key, "key"), value: inner(shape.value, "value") };
  return { ...shape, id };
}

function identifiedColumns(metadata: TableMetadata, shape: StructShape, location: string): readonly Shape[] {
  const mapping = nameMappingOf(metadata);
  const columns = shape.fields.map((column) => withMappedIds(column, mapping));
  if (columns.some((column) => column.id !== undefined)) return columns;
  throw new Scd2Error(
    "refused",
    `The file ${location} has no field ids, and the table has no name mapping for it. ` +
      "Set schema.name-mapping.default with the engine that added the file.",
  );
}

/** A column that a file lacks. One imported from Hive keeps its identity partition columns in the manifest alone. */
function absentColumn(metadata: TableMetadata, file: DataFile, field: Field): string {
  const index = specById(metadata, file.spec_id).fields.findIndex(
    (each) => each["source-id"] === field.id && each.transform === "identity",
  );
  if (index < 0 || typeof field.type !== "string") return initialDefault(field);
  return literal(field.type, file.partition[index] ?? null);
}

/** SQL: a row's position in its data file. */
function positionIn(files: readonly LocalFile[]): string {
  const cases = files.flatMap(({ stretches }, index) => {
    const skips = stretches?.map(({ end, skipped }) => `WHEN file_row_number < ${end} THEN ${skipped}`) ?? [];
    return skips.length > 0 ? `WHEN ${index} THEN CASE ${skips.join(" ")} END` : [];
  });
  return cases.length > 0 ? `(file_row_number + CASE file_index ${cases.join(" ")} ELSE 0 END)` : "file_row_number";
}

/** What a row's lineage field is where its file stores none. NULL for a row that was never committed. */
function inherited(files: readonly LocalFile[], field: Field): string {
  const start = (file: DataFile): number | undefined =>
    field === ROW_ID ? file.lineage?.firstRowId : file.lineage?.sequenceNumber;
  const starts = perFile(files.map(({ file }) => `${start(file) ?? "NULL"}::BIGINT`));
  return field === ROW_ID ? `${starts} + ${positionIn(files)}` : starts;
}

/** SELECTs of the `ADDRESS` of each row that position delete files or vectors remove. */
export function selectPositions(
  files: readonly Pick<LocalFile, "file" | "deletes" | "deletePaths">[],
  numberOf: FileNumbers,
): string[] {
  const pairs = files.flatMap(({ file, deletes, deletePaths }) =>
    deletes.map((each, index) => ({
      file,
      path: required(deletePaths[index], "a path"),
      own: each.referenced_data_file === file.file_path,
    })),
  );
  const own = pairs.filter((pair) => pair.own);
  const shared = pairs.filter((pair) => !pair.own);
  const selects: string[] = [];
  if (own.length > 0) {
    const numbers = own.map((pair) => numberOf(pair.file));
    selects.push(
      `SELECT ${addressSql(numbers, "pos")} AS ${ADDRESS} FROM ${readParquet(own.map((pair) => pair.path))}`,
    );
  }
  if (shared.length > 0) {
    const targets = [...new Set(shared.map((pair) => pair.file))].map(
      (file) => `(${quoteText(file.file_path)}, ${firstAddress(numberOf(file))}::BIGINT)`,
    );
    selects.push(`SELECT first_address + pos AS ${ADDRESS}
      FROM ${readParquet([...new Set(shared.map((pair) => pair.path))])}
      JOIN (VALUES ${targets.join(", ")}) AS targets(file_path, first_address) USING (file_path)`);
  }
  return selects;
}

/** A SELECT of the `ADDRESS` of each row that delete files remove, perhaps repeated. Undefined if there are none. */
export async function selectDeleted(
  session: Session,
  metadata: TableMetadata,
  files: readonly LocalFile[],
  numberOf: FileNumbers,
): Promise<string | undefined> {
  const byEquality = await selectEqualRows(files, numberOf, (...what) => selectRows(session, metadata, ...what));
  const selects = [...selectPositions(files, numberOf), ...byEquality];
  return selects.length > 0 ? unionAll(selects) : undefined;
}

/** SELECTs of every row that the files store, one for each shape of file. Their footers must have been read. */
function selectStored(
  metadata: TableMetadata,
  fields: readonly Field[],
  files: readonly LocalFile[],
  numberOf: FileNumbers | undefined,
): string[] {
  return [...groupBy(files, (each) => required(shapes.get(each.file), "a footer"))].map(([shape, group]) => {
    const location = required(group[0], "a file").file.file_path;
    const stored = identifiedColumns(metadata, shape, location);
    const hasOldBounds = group.some(({ file }) => oldBounds.has(file));
    const values = stored.map((column, index) =>
      isImported(shape) ? storedValue(column, index, hasOldBounds) : `c${index}`,
    );
    const columns = fields.map((field) => {
      const index = stored.findIndex((column) => column.id === field.id);
      const own = values[index];
      const value = own
        ? convertField(own, stored[index], field, rulesById(location)).value
        : perFile(group.map(({ file }) => absentColumn(metadata, file, field)));
      if (!isLineage(field)) return `${value} AS ${quoteName(field.name)}`;
      return `coalesce(${value}, ${inherited(group, field)}) AS ${quoteName(field.name)}`;
    });
    if (numberOf) {
      const numbers = group.map(({ file }) => numberOf(file));
      columns.push(`${addressSql(numbers, positionIn(group))} AS ${ADDRESS}`);
    }
    const groupPaths = group.map((each) => each.path);
    return `SELECT ${columns.join(", ")} FROM ${readParquetByPosition(groupPaths, stored.length)}`;
  });
}

/**
 * A SELECT of the files' live rows as `fields`, matched by field id and under today's names.
 * With `numberOf`, it also has the `ADDRESS` of each row.
 */
export async function selectRows(
  session: Session,
  metadata: TableMetadata,
  fields: readonly Field[],
  files: readonly LocalFile[],
  numberOf?: FileNumbers,
): Promise<string> {
  refuseCaseTwins(fields);
  if (files.length === 0) return selectNothing(fields, numberOf !== undefined);
  const number = numberOf ?? numbering(files);
  const unread = files.filter(({ file }) => !shapes.has(file));
  if (unread.length > 0) await namingDamage(session, suspectsOf(unread), () => readFooters(session, unread));

  const whole = files.filter((each) => allDeletes(each).length === 0);
  const trimmed = files.filter((each) => allDeletes(each).length > 0);
  const deleted = await selectDeleted(session, metadata, trimmed, number);
  if (!deleted) return unionAll(selectStored(metadata, fields, files, numberOf));
  // The join adds a third to a read, so it is spared the files without deletes.
  const live = `SELECT ${numberOf ? "*" : nameList(fields)}
    FROM (${unionAll(selectStored(metadata, fields, trimmed, number))}) ANTI JOIN (${deleted}) USING (${ADDRESS})`;
  return unionAll([live, ...selectStored(metadata, fields, whole, numberOf)]);
}
