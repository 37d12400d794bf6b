import { rm } from "node:fs/promises";
import { groupBy, sumOf } from "../collections.ts";
import type { Session } from "../engine/engine.ts";
import { readParquet } from "../engine/sql.ts";
import { required } from "../errors.ts";
import { specById } from "../iceberg/metadata.ts";
import type { DataFile } from "../iceberg/types.ts";
import type { Run, Stage } from "../run/run.ts";
import { type CopiedFile, copyToParquet } from "./copy.ts";
import { describeFile, metricsMode } from "./metrics.ts";
import { describePartition, PART, type Partition, partitionKey } from "./partitions.ts";
import { orderBy, type WriteTarget } from "./target.ts";

export interface Rows {
  /** The table's columns, and `PART`: an index into `partitions`. */
  readonly select: string;
  readonly partitions: readonly Partition[];
  /** Whether they come in the target's order already. */
  readonly sorted: boolean;
}

/** A roll happens at the end of a row group, so files pass the target a little. */
export function isOversize(target: WriteTarget, file: CopiedFile): boolean {
  return file.bytes > target.fileBytes * 1.25;
}

/** The entry of a file whose rows are in the target's order. */
export function dataFileOf(target: WriteTarget, copied: CopiedFile, partition: Partition): DataFile {
  const { properties } = target.metadata;
  const file = describeFile(copied, partition, target.schema.fields, (field, at) => metricsMode(properties, field, at));
  return { ...file, sort_order_id: target.sortOrderId };
}

/** Writes sorted data files into the scratch folder, on a session of `sideBySide`. */
export async function writeFiles(run: Run, session: Session, target: WriteTarget, rows: Rows): Promise<DataFile[]> {
  const plan = { fields: target.schema.fields, compression: target.compression };
  const rolled = (select: string): Promise<CopiedFile[]> =>
    copyToParquet(run, session, { ...plan, select, split: { fileBytes: target.fileBytes } });
  const order = rows.sorted ? "" : orderBy(target);
  const copied: CopiedFile[] = [];

  if (rows.partitions.length === 1) {
    copied.push(...(await rolled(`SELECT * EXCLUDE (${PART}) FROM (${rows.select}) ${order}`)));
  } else {
    // The engine cannot both split by a column and roll, so the rare large file is rolled afterwards.
    const select = `SELECT * FROM (${rows.select}) ${order.replace("ORDER BY", `ORDER BY ${PART},`)}`;
    for (const file of await copyToParquet(run, session, { ...plan, select, split: "by-part" })) {
      const oversize = isOversize(target, file);
      const pieces = oversize ? await rolled(`SELECT * FROM ${readParquet([file.path])}`) : [file];
      copied.push(...pieces.map((piece) => ({ ...piece, part: file.part })));
      if (oversize) await rm(file.path);
    }
  }
  return copied.map((file) => dataFileOf(target, file, required(rows.partitions[file.part], "a partition")));
}

/** Logs what one statement wrote, by partition. Partitions that shared it share its time by their rows. */
export function reportFiles(stage: Stage, target: WriteTarget, files: readonly DataFile[], seconds: number): void {
  const total = sumOf(files, (file) => file.record_count);
  for (const group of groupBy(files, partitionKey).values()) {
    const first = required(group[0], "a file");
    const rows = sumOf(group, (file) => file.record_count);
    stage.done({
      name: describePartition(specById(target.metadata, first.spec_id), first),
      rows,
      bytes: sumOf(group, (file) => file.file_size_in_bytes),
      seconds: (seconds * rows) / total,
    });
  }
}
