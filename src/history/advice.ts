// Notices for a table whose files have come to slow its loads and reads.
import type { Table } from "../catalog/table.ts";
import { groupBy, sumOf } from "../collections.ts";
import type { RowCounts } from "../engine/merge.ts";
import { tableMode } from "../engine/mode.ts";
import { ancestors, currentSchema, currentSnapshot, defaultSpec } from "../iceberg/metadata.ts";
import { partitionKey, timeTransform } from "../iceberg/partition.ts";
import { mayMatch, planFiles } from "../iceberg/scan.ts";
import { summaryCount } from "../iceberg/summary.ts";
import type { DataFile, Snapshot, TableMetadata } from "../iceberg/types.ts";
import { decodeValue } from "../iceberg/values.ts";
import type { Storage } from "../storage/storage.ts";
import { counted, formatCount } from "../text.ts";
import { alterCommand } from "./alterations.ts";
import { openFilter } from "./conditions.ts";
import { formatPartitioning, grainFor } from "./partitioning.ts";
import type { History } from "./settings.ts";

const MANY_PARTITIONS = 500;
const TINY_BYTES = 1 << 20;
/** About `TINY_BYTES`, where no file is written yet. */
const TINY_ROWS = 50_000;

/** How many versions ended in each year, as far as the files' bounds tell. */
export function closedByYear(metadata: TableMetadata, history: History, files: readonly DataFile[]): number[] {
  const { validTo, timeType } = history;
  const closed = files.filter((file) => !mayMatch(metadata, file, [openFilter(history)]));
  const years = groupBy(closed, (file) => {
    const end = file.upper_bounds.get(validTo.id);
    return end && timeTransform("year", timeType, decodeValue(timeType, end));
  });
  return [...years.values()].map((year) => sumOf(year, (file) => file.record_count));
}

/** The partitioning that `auto` would choose, unless the table has it already. */
function betterSpec({ metadata }: Table, { validTo }: History, rowsPerYear: number): string | undefined {
  const transform = grainFor(rowsPerYear, currentSchema(metadata));
  const [only, another] = defaultSpec(metadata).fields;
  if (!only || (!another && only["source-id"] === validTo.id && only.transform === transform)) return undefined;
  return formatPartitioning([{ transform, source: validTo }]);
}

/** A notice, if a dry run of `copy_init` would make very many tiny files. */
export function tinyFilesAhead(table: Table, history: History, files: number, rows: number): string | undefined {
  const spec = files >= MANY_PARTITIONS && rows / files < TINY_ROWS ? betterSpec(table, history, rows) : undefined;
  return (
    spec &&
    `This partitioning would make ${formatCount(files)} tiny files, which slow every load and read. ` +
      "--partitioning auto makes far fewer."
  );
}

/** A notice, if the table's partitioning leaves it with very many tiny files, which `maintain` cannot merge. */
export async function tinyPartitions(storage: Storage, table: Table, history: History): Promise<string | undefined> {
  const snapshot = currentSnapshot(table.metadata);
  // The summary spares most tables the reading of their manifests.
  const [count = 0, size = 0] = ["total-data-files", "total-files-size"].map((key) => summaryCount(snapshot, key) ?? 0);
  if (count < MANY_PARTITIONS || size / count >= TINY_BYTES) return undefined;

  const files = (await planFiles(storage, table.metadata, snapshot)).map(({ file }) => file);
  const partitions = new Set(files.map(partitionKey)).size;
  const average = sumOf(files, (file) => file.file_size_in_bytes) / partitions;
  const spec = betterSpec(table, history, Math.max(0, ...closedByYear(table.metadata, history, files)));
  if (partitions < MANY_PARTITIONS || average >= TINY_BYTES || !spec) return undefined;
  return (
    `The table has ${formatCount(partitions)} partitions of ${formatCount(Math.ceil(average / 1000))} kB on average, ` +
    `which slow every load and read. ${spec} would make far fewer. Run this, and then maintain: ` +
    alterCommand(table, "--partitioning", spec)
  );
}

/** In the summary of an `alter`: how many files it left in an earlier layout. */
export const MOVE_DUE = "scd2.files-to-move";

const MAX_COMMITS = 30;
const MAX_NEW_FILES = 2000;
const MAX_DELETED_SHARE = 0.2;
/** Fewer deletes than this slow nothing down, whatever their share. */
const MIN_DELETED_ROWS = 1000;

/**
 * A notice, if `maintain` would help. Only what was committed since the last `maintain` or `copy_init` counts,
 * so whatever they chose to leave is not held against the table.
 */
export function upkeepDue(metadata: TableMetadata): string | undefined {
  const reason = reasonFor(metadata);
  return reason && `Upkeep is due: ${reason}. Run scd2 maintain on it.`;
}

function reasonFor(metadata: TableMetadata): string | undefined {
  const line = ancestors(metadata, metadata["current-snapshot-id"]);
  const tidy = line.findIndex(({ summary }) => ["maintain", "copy_init"].includes(summary["scd2.command"] ?? ""));
  const since = tidy < 0 ? line : line.slice(0, tidy);
  const [current] = since;
  if (!current) return undefined;
  if (since.some(({ summary }) => MOVE_DUE in summary)) return "the table has files in its earlier layout";

  const deletedRows = Math.min(
    count(current, "total-position-deletes"),
    sumOf(since, (snapshot) => count(snapshot, "added-position-deletes")),
  );
  const share = deletedRows / count(current, "total-records");
  if (deletedRows >= MIN_DELETED_ROWS && share >= MAX_DELETED_SHARE && share <= 1) {
    return `${Math.floor(share * 100)}% of the table's stored rows are deleted, and every read has to skip them`;
  }
  const newFiles = sumOf(since, filesGained);
  if (newFiles >= MAX_NEW_FILES) return `the table has gained ${newFiles} files since its last upkeep`;
  return since.length >= MAX_COMMITS ? `the table has had ${since.length} commits since its last upkeep` : undefined;
}

function filesGained(snapshot: Snapshot): number {
  const added = count(snapshot, "added-data-files") + count(snapshot, "added-delete-files");
  return Math.max(0, added - count(snapshot, "deleted-data-files") - count(snapshot, "removed-delete-files"));
}

function count(snapshot: Snapshot, key: string): number {
  return Number(snapshot.summary[key]) || 0;
}

const REWRITTEN_PER_CHANGED = 100;

/** A notice, if the copy-on-write load that was just committed wrote far more rows than it changed. */
export function costlyRewrite(
  { name, metadata }: Table,
  mode: string | undefined,
  rows: RowCounts,
): string | undefined {
  const changed = rows.added + rows.replaced + rows.deleted;
  const rewritten = summaryCount(currentSnapshot(metadata), "deleted-records") ?? 0;
  if ((mode ?? tableMode(metadata)) !== "copy-on-write" || rewritten <= changed * REWRITTEN_PER_CHANGED)
    return undefined;
  return (
    `This load rewrote ${formatCount(rewritten)} rows to change ${counted(changed, "row")}. To have such loads add small delete ` +
    `files instead, give --mode auto. To make that the table's own: ${alterCommand({ name }, "--mode", "auto")}`
  );
}
