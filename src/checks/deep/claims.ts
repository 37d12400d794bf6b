import { fieldType } from "../../iceberg/schema.ts";
import type { DataFile, IcebergType, TableMetadata } from "../../iceberg/types.ts";
import { asBuffer, decodeValue } from "../../iceberg/values.ts";
import type { Findings } from "../findings.ts";
import { type Extreme, type FileSummary, precedes } from "./column-summary.ts";

/** The columns of a position delete file. */
const DELETE_COLUMNS = new Map([
  [2147483546, { name: "file_path", type: "string" }],
  [2147483545, { name: "pos", type: "long" }],
]);

/** Compares a file's manifest entry with what was decoded. A claim may be absent and a bound loose, but none wrong. */
export function compareClaims(metadata: TableMetadata, file: DataFile, found: FileSummary, findings: Findings): void {
  const location = file.file_path;
  if (found.rows !== file.record_count) {
    findings.addOnce("file-row-count", location, `${found.rows} rows, not ${file.record_count}`);
    return;
  }
  for (const [id, claimed] of file.value_counts) {
    // Without a single id or a name mapping, the file's columns cannot be told apart.
    if (claimed === 0 || found.columns.size === 0 || found.columns.has(id)) continue;
    if (file.null_value_counts.get(id) === claimed) continue;
    findings.addOnce("file-counts", location, `${columnName(metadata, id)} is not in the file`);
  }
  for (const [id, column] of found.columns) {
    const counts = [
      ["values", column.values, file.value_counts.get(id)],
      ["NULLs", column.nulls, file.null_value_counts.get(id)],
      ["NaNs", column.nans, file.nan_value_counts.get(id)],
    ] as const;
    for (const [what, actual, claimed] of counts) {
      if (claimed === undefined || claimed === actual || (column.repeated && what !== "NaNs")) continue;
      findings.addOnce("file-counts", location, `${columnName(metadata, id)} has ${actual} ${what}, not ${claimed}`);
    }

    const type = DELETE_COLUMNS.get(id)?.type ?? fieldType(metadata, id);
    if (type === undefined || column.min === undefined || column.max === undefined) continue;
    const lower = file.lower_bounds.get(id);
    const upper = file.upper_bounds.get(id);
    if (lower && precedes(column.min, boundValue(type, lower))) {
      findings.addOnce("file-bounds", location, `${columnName(metadata, id)} has a value below its lower bound`);
    }
    if (upper && precedes(boundValue(type, upper), column.max)) {
      findings.addOnce("file-bounds", location, `${columnName(metadata, id)} has a value above its upper bound`);
    }
  }
}

function boundValue(type: IcebergType, bound: Uint8Array): Extreme {
  const value = type === "string" ? bound : decodeValue(type, bound);
  if (value instanceof Uint8Array) return asBuffer(value);
  return typeof value === "bigint" ? value : Number(value);
}

function columnName(metadata: TableMetadata, id: number): string {
  const columns = metadata.schemas.flatMap((schema) => schema.fields);
  return (DELETE_COLUMNS.get(id) ?? columns.findLast((column) => column.id === id))?.name ?? `field ${id}`;
}
