import { isUtf8 } from "node:buffer";
import { groupBy } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import type { Entry } from "./manifest-reader.ts";
import { currentSchema, specById } from "./metadata.ts";
import { partitionKey } from "./partition.ts";
import { mayMatch } from "./pruning.ts";
import { fieldPath, fieldType, withWidestTypes } from "./schema.ts";
import type { DataFile, EqualityDelete, Field, RangeFilter, ScanFile, TableMetadata } from "./types.ts";
import { decodeValue } from "./values.ts";

/** A delete still applies by a column that has since been dropped, so older schemas count too. */
function keyPath(metadata: TableMetadata, file: DataFile, id: number): Field[] {
  for (const { fields } of [currentSchema(metadata), ...metadata.schemas.toReversed()]) {
    if (fieldPath(fields, id)) return fieldPath(withWidestTypes(metadata, fields), id) ?? [];
  }
  throw unusable(file, `by the field ${id}, which is no column or struct member in any of the table's schemas`);
}

function unusable(file: DataFile, how: string): Scd2Error {
  return new Scd2Error(
    "refused",
    `The equality delete file ${file.file_path} deletes rows ${how}. Repair the table with the engine that added it.`,
  );
}

/** What a row must be like for the file to delete it, as far as its statistics tell. */
function reachOf(metadata: TableMetadata, file: DataFile): RangeFilter[] {
  return (file.equality_ids ?? []).flatMap((fieldId) => {
    const type = fieldType(metadata, fieldId);
    const bounds = [file.lower_bounds.get(fieldId), file.upper_bounds.get(fieldId)];
    if (typeof type !== "string") return [];
    // Some writers cut a bound inside a character.
    const isWhole = (bound: Uint8Array): boolean => type !== "string" || isUtf8(bound);
    const [min, max] = bounds.map((bound) => (bound && isWhole(bound) ? decodeValue(type, bound) : undefined));
    return { fieldId, min, max, orNull: file.null_value_counts.get(fieldId) !== 0 };
  });
}

/** Gives the equality delete files that may apply to a data file: later ones, of its partition or of none. */
export function indexEqualityDeletes(
  metadata: TableMetadata,
  entries: readonly Entry[],
): (data: Entry) => EqualityDelete[] {
  if (entries.length === 0) return () => [];
  const indexed = entries.map(({ file, sequenceNumber }) => {
    if (!file.equality_ids?.length) throw unusable(file, "by no column");
    const keys = file.equality_ids.toSorted((a, b) => a - b).map((id) => keyPath(metadata, file, id));
    const isGlobal = specById(metadata, file.spec_id).fields.every(({ transform }) => transform === "void");
    return { deletes: { file, sequenceNumber, isGlobal, keys }, reach: reachOf(metadata, file) };
  });
  const byPartition = groupBy(indexed, ({ deletes }) => (deletes.isGlobal ? undefined : partitionKey(deletes.file)));
  return ({ file, sequenceNumber }) =>
    [...(byPartition.get(undefined) ?? []), ...(byPartition.get(partitionKey(file)) ?? [])]
      .filter(({ deletes, reach }) => deletes.sequenceNumber > sequenceNumber && mayMatch(metadata, file, reach))
      .map(({ deletes }) => deletes);
}

/** A data file's delete files of both kinds. */
export function allDeletes({ deletes, equalityDeletes = [] }: ScanFile): DataFile[] {
  return [...deletes, ...equalityDeletes.map(({ file }) => file)];
}
