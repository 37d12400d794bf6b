import { groupBy } from "../../collections.ts";
import { messageOf } from "../../errors.ts";
import { type BlobMetadata, decodeFooter, decodeVector, VECTOR_TYPE } from "../../iceberg/puffin.ts";
import type { DataFile } from "../../iceberg/types.ts";
import type { Storage } from "../../storage/storage.ts";
import type { Findings } from "../findings.ts";

/** Decodes each deletion vector, and compares its manifest entry with it and with its file's footer. */
export async function checkPuffinFiles(
  storage: Storage,
  vectors: readonly DataFile[],
  findings: Findings,
): Promise<void> {
  for (const [location, own] of groupBy(vectors, (vector) => vector.file_path)) {
    const bytes = await storage.read(location);
    try {
      const blobs = decodeFooter(bytes);
      for (const vector of own) compareVector(bytes, blobs, vector, findings);
    } catch (error) {
      findings.addOnce("unreadable-file", location, messageOf(error));
    }
  }
}

function compareVector(
  bytes: Buffer,
  blobs: readonly BlobMetadata[] | undefined,
  vector: DataFile,
  findings: Findings,
): void {
  const { file_path: location, content_offset: offset = 0, content_size_in_bytes: length = 0 } = vector;
  const rows = decodeVector(bytes.subarray(offset, offset + length)).length;
  if (rows !== vector.record_count) {
    findings.addOnce("file-row-count", location, `${rows} rows, not ${vector.record_count}`);
  }
  if (!blobs) return;
  const listed = blobs.find((blob) => blob.type === VECTOR_TYPE && blob.offset === offset && blob.length === length);
  if (!listed) throw new Error(`its footer lists no vector at byte ${offset}`);
  const { "referenced-data-file": target, cardinality } = listed.properties ?? {};
  if (target !== vector.referenced_data_file) {
    findings.addOnce("file-bounds", location, `it deletes rows of ${target}, not of the file it is listed for`);
  }
  if (Number(cardinality) !== rows) {
    findings.addOnce("file-counts", location, `a vector has ${rows} rows, and the footer says ${cardinality}`);
  }
}
