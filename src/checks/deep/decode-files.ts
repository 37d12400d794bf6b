import { sumOf } from "../../collections.ts";
import { secondsSince } from "../../engine/context.ts";
import { checksumInName, checksumOf } from "../../engine/duckdb/checksum.ts";
import { inBatches, type LocalFile, withoutDeletes } from "../../engine/duckdb/fetch.ts";
import { messageOf } from "../../errors.ts";
import { nameMappingOf } from "../../iceberg/name-mapping.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import type { Run } from "../../run/run.ts";
import type { Findings } from "../findings.ts";
import type { Inventory } from "../inventory.ts";
import { compareClaims } from "./claims.ts";
import { FileSummary } from "./column-summary.ts";
import { DecodeError, Decoder } from "./decoder.ts";

/** Verifies every file's checksum, decodes it without the engine that wrote it, and compares it with its entry. */
export function decodeFiles(
  run: Run,
  metadata: TableMetadata,
  inventory: Inventory,
  findings: Findings,
): Promise<void> {
  const files = [...inventory.data.map(({ file }) => file), ...inventory.deletes].filter(
    (file) => !findings.isLost(file.file_path),
  );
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
    try {
      for await (const batch of inBatches(run, files.map(withoutDeletes))) {
        for (const local of batch) {
          const started = performance.now();
          await decodeFile(local);
          const { file_path: name, record_count: rows, file_size_in_bytes: bytes } = local.file;
          stage.done({ name, rows, bytes, seconds: secondsSince(started) });
        }
      }
    } finally {
      await decoder.close();
    }
  });
}
