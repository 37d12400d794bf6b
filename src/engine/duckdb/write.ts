import { groupBy, sumOf } from "../../collections.ts";
import { required } from "../../errors.ts";
import { specById } from "../../iceberg/metadata.ts";
import { partitionKey, partitionPath } from "../../iceberg/partition.ts";
import type { DataFile } from "../../iceberg/types.ts";
import type { EngineContext, Stage } from "../context.ts";
import type { Session } from "../engine.ts";
import { PART, type Partition } from "../partitions.ts";
import { sortTerms, type WriteTarget } from "../target.ts";
import { copyInOrder, copyParts } from "./copy.ts";
import { describeFile, metricsMode } from "./metrics.ts";

export interface Rows {
  /** The table's columns, and `PART`: an index into `partitions`. */
  readonly select: string;
  readonly partitions: readonly Partition[];
  /** At most how many there are. */
  readonly count: number;
  /** Whether they are of one partition, and in the target's order already. */
  readonly sorted: boolean;
}

/** Writes sorted data files into the scratch folder, on a session of `sideBySide`. */
export async function writeFiles(
  run: EngineContext,
  session: Session,
  target: WriteTarget,
  rows: Rows,
): Promise<DataFile[]> {
  const { fields } = target.schema;
  const plan = { select: rows.select, fields, compression: target.compression, fileBytes: target.fileBytes };
  const copied = rows.sorted
    ? await copyInOrder(run, session, { ...plan, select: `SELECT * EXCLUDE (${PART}) FROM (${rows.select})` })
    : await copyParts(run, session, {
        ...plan,
        parts: [...rows.partitions.keys()],
        order: sortTerms(target),
        rows: rows.count,
      });
  return copied.map((file) => ({
    ...describeFile(file, required(rows.partitions[file.part], "a partition"), fields, (field, position) =>
      metricsMode(target.metadata.properties, field, position),
    ),
    sort_order_id: target.sortOrderId,
  }));
}

/** Logs what one statement wrote, by partition. Partitions that shared it share its time by their rows. */
export function reportFiles(stage: Stage, target: WriteTarget, files: readonly DataFile[], seconds: number): void {
  const total = sumOf(files, (file) => file.record_count);
  for (const group of groupBy(files, partitionKey).values()) {
    const first = required(group[0], "a file");
    const rows = sumOf(group, (file) => file.record_count);
    stage.done({
      name: partitionPath(specById(target.metadata, first.spec_id), first.partition) || "the whole table",
      rows,
      bytes: sumOf(group, (file) => file.file_size_in_bytes),
      seconds: (seconds * rows) / total,
    });
  }
}
