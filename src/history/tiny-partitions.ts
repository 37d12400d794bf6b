import type { Table } from "../catalog/table.ts";
import { groupBy, sumOf } from "../collections.ts";
import { currentSchema, currentSnapshot, defaultSpec } from "../iceberg/metadata.ts";
import { partitionKey, timeTransform } from "../iceberg/partition.ts";
import { mayMatch, planFiles } from "../iceberg/scan.ts";
import { summaryCount } from "../iceberg/summary.ts";
import type { DataFile } from "../iceberg/types.ts";
import { decodeValue } from "../iceberg/values.ts";
import type { Storage } from "../storage/storage.ts";
import { formatCount } from "../text.ts";
import { openFilter } from "./conditions.ts";
import { formatPartitioning, grainFor } from "./partitioning.ts";
import { type History, rebuildCommand } from "./settings.ts";
import { currentState } from "./state.ts";

const MANY_PARTITIONS = 500;
const TINY_BYTES = 1 << 20;
/** About `TINY_BYTES`, where no file is written yet. */
const TINY_ROWS = 50_000;

/** `copy_init` forgets the load state, so a table that depends on it cannot be made from its own rows. */
function wayOut({ name, metadata }: Table, history: History, spec: string): string {
  const state = currentState(metadata);
  if (state?.events || state?.marks || state?.snapshotAt) {
    return (
      "To keep the history and its load state, have Spark change the partition fields and rewrite the data files. " +
      "copy_init --replace would start the history anew."
    );
  }
  const command = rebuildCommand(name, history, { "--partitioning": spec });
  return `This keeps every row, but forgets which inputs were loaded: ${command}`;
}

function busiestYear({ metadata }: Table, history: History, files: readonly DataFile[]): number {
  const { validTo, timeType } = history;
  const closed = files.filter((file) => !mayMatch(metadata, file, [openFilter(history)]));
  const years = groupBy(closed, (file) => {
    const end = file.upper_bounds.get(validTo.id);
    return end && timeTransform("year", timeType, decodeValue(timeType, end));
  });
  return Math.max(0, ...[...years.values()].map((year) => sumOf(year, (file) => file.record_count)));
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
  const spec = betterSpec(table, history, busiestYear(table, history, files));
  if (partitions < MANY_PARTITIONS || average >= TINY_BYTES || !spec) return undefined;
  return (
    `The table has ${formatCount(partitions)} partitions of ${formatCount(Math.ceil(average / 1000))} kB on average, ` +
    `which slow every load and read. ${spec} would make far fewer. ${wayOut(table, history, spec)}`
  );
}
