import type { Stage } from "../../engine/context.ts";
import { isOpen } from "../../history/conditions.ts";
import type { SourceListing } from "../../sources/list.ts";
import { type Audit, scanOf } from "../audit.ts";
import type { Columns } from "../columns.ts";
import type { SourceRows } from "./source-rows.ts";

export const BUCKET_BITS = 12;

/** A table and the sources that should add up to it. */
export interface Comparison extends Audit {
  /** In load order. */
  readonly sources: readonly SourceListing[];
  readonly sourceRows: SourceRows;
}

/** SQL for the bucket of a row's key. */
export function bucketOf({ run, columns }: Audit): string {
  return run.engine.scanner.hashing.bucket(columns.key, BUCKET_BITS);
}

/**
 * SQL for the rank of a source's row. Of the rows with one key and start, the highest decides: a later source
 * outranks an earlier one, and within a source a delete outranks a closed row, which outranks an open one.
 */
export function rankOf(columns: Columns, sourceIndex: number): string {
  return `CAST(${sourceIndex * 3} + if(is_delete, 2, if(${isOpen(columns.history)}, 0, 1)) AS INTEGER)`;
}

/** Gives `work` a SELECT for each group of the table's files, under our column names. */
export function readTable(audit: Audit, stage: Stage, work: (select: string) => Promise<void>): Promise<void> {
  const { run, target, columns, inventory } = audit;
  const { fields } = target.schema;
  return run.engine.scanner.scanData(scanOf(audit, stage), inventory.data, async (group) =>
    work(`SELECT ${columns.renaming(fields)} FROM (${await group.liveRows(fields)})`),
  );
}
