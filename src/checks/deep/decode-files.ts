import { sumOf } from "../../collections.ts";
import { startPart } from "../../engine/context.ts";
import { checksumInName, checksumOf } from "../../engine/duckdb/checksum.ts";
import { inBatches, type LocalFile, withoutDeletes } from "../../engine/duckdb/fetch.ts";
import { messageOf } from "../../errors.ts";
import { nameMappingOf } from "../../iceberg/name-mapping.ts";
import { isVector } from "../../iceberg/position-deletes.ts";
import { fieldType } from "../../iceberg/schema.ts";
import type { DataFile, IcebergType, TableMetadata } from "../../iceberg/types.ts";
import { asBuffer, decodeValue } from "../../iceberg/values.ts";
import type { Run } from "../../run/run.ts";
import type { Inventory } from "../audit.ts";
import type { Findings } from "../findings.ts";
import { type Extreme, FileSummary, precedes } from "./column-summary.ts";
import { DecodeError, Decoder } from "./decoder.ts";
import { checkPuffinFiles } from "./puffin-files.ts";

/** Verifies every file's checksum, decodes it without the engine that wrote it, and compares it with its entry. */
export function decodeFiles(
  run: Run,
  metadata: TableMetadata,
  inventory: Inventory,
  findings: Findings,
): Promise<void> {
  const present = [...inventory.data.map(({ file }) => file), ...inventory.deletes].filter(
    (file) => !findings.isLost(file.file_path),
  );
  const files = present.filter((file) => !isVector(file));
  const mapping = nameMappingOf(metadata);
  const decoder = new Decoder(run.signal);

  async function decodeFile({ file, path }: LocalFile): Promise<void> {
    const claimed = checksumInName(file.file_path);
    const checksum = claimed && (await checksumOf(path));
    if (checksum !== claimed) {
      return findings.addOnce("file-checksum", file.file_path, `its CRC-32 is ${checksum}, not ${claimed}`);
    }
    const summary = new FileSummary(mapping);
    try {
      for await (const piece of decoder.decode(path)) summary.add(piece);
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      return findings.addOnce("unreadable-file", file.file_path, messageOf(error));
    }
    compareClaims(metadata, file, summary, findings);
  }

  return run.stage("deep", async (stage) => {
    stage.expect(sumOf(files, (file) => file.record_count));
    await checkPuffinFiles(run.storage, present.filter(isVector), findings);
    try {
      for await (const batch of inBatches(run, files.map(withoutDeletes))) {
        for (const local of batch) {
          const done = startPart(stage);
          await decodeFile(local);
          const { file_path: name, record_count: rows, file_size_in_bytes: bytes } = local.file;
          done(name, rows, bytes);
        }
      }
    } finally {
      await decoder.close();
    }
  });
}

/** The columns of a position delete file. */
const DELETE_COLUMNS = new Map([
  [2147483546, { name: "file_path", type: "string" }],
  [2147483545, { name: "pos", type: "long" }],
]);

/** Compares a file's manifest entry with what was decoded. A claim may be absent and a bound loose, but none wrong. */
function compareClaims(metadata: TableMetadata, file: DataFile, found: FileSummary, findings: Findings): void {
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
