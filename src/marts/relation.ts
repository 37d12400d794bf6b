// Facts, lookups and other jobs' outputs, each as a SELECT that the run's engine can read.
import { rm } from "node:fs/promises";
import { findTable, loadTable, type Table } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import type { Suspect } from "../engine/damage.ts";
import { copyToScratch } from "../engine/duckdb/copy-parquet.ts";
import type { Engine, Relation as Rows } from "../engine/engine.ts";
import { StatementError } from "../engine/session.ts";
import { nameList } from "../engine/sql.ts";
import { required, Scd2Error } from "../errors.ts";
import { currentSchema, currentSnapshot } from "../iceberg/metadata.ts";
import type { Field, IcebergType, RangeFilter } from "../iceberg/types.ts";
import { localPathOf, toLocation } from "../location.ts";
import type { Run } from "../run/run.ts";
import type { SourceHints } from "../sources/hints.ts";
import { newFields, sourceColumns } from "../sources/infer.ts";
import { openInput, TABLE_PREFIX } from "../sources/input.ts";
import type { SourceFile, SourceListing } from "../sources/list.ts";
import type { Source } from "../sources/open.ts";
import { refuseMisfits, selectSource } from "../sources/typed.ts";

// What the user is told when the engine fails a statement that holds their SQL.

export function overflow(detail: string): Scd2Error {
  return new Scd2Error(
    "refused",
    "A measure overflows, and nothing is rounded or wrapped around. Cast what it adds up to a wider type, " +
      `as in sum(CAST(x AS DECIMAL(38, 0))). (${detail})`,
  );
}

/** Runs SQL that has passed its trial on no rows, so that a damaged file or a value is the cause if it fails. */
export async function explainingFailure<T>(
  engine: Engine,
  suspects: readonly Suspect[],
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await engine.namingDamage(suspects, work);
  } catch (error) {
    if (!(error instanceof StatementError)) throw error;
    if (/overflow|out.of.range/i.test(error.reason)) throw overflow(error.reason);
    throw new Scd2Error("refused", `The mart's SQL fails on the data. Correct the one or the other. (${error.reason})`);
  }
}

export type Origin =
  | { readonly kind: "pull"; readonly name: string }
  | { readonly kind: "table"; readonly table: Table }
  | { readonly kind: "files"; readonly location: string };

export interface Relation extends Rows {
  /** The columns that were asked for. */
  readonly fields: readonly Field[];
}

export interface Wanted extends SourceHints {
  /** What the relation is for, in messages. */
  readonly role: string;
  uses(column: string): boolean;
  /** Another type for a file's column, which its values must then fit exactly. */
  retype?(field: Field, source: Source): IcebergType | Promise<IcebergType>;
}

const DOWNLOAD_BYTES = 256 << 20;

export function pullNameOf(text: string): string | undefined {
  return /^pull:(.*)$/.exec(text)?.[1];
}

/** A bare name is a table if the catalog has one of that name, and else a file or folder. */
export async function originOf(run: Run, text: string, baseDir: string): Promise<Origin> {
  const name = pullNameOf(text);
  if (name !== undefined) return { kind: "pull", name };
  const tableName = (bare: string): Table["name"] => parseTableName(bare, run.config.catalog.namespace);
  if (text.startsWith(TABLE_PREFIX))
    return { kind: "table", table: await loadTable(run, tableName(text.slice(TABLE_PREFIX.length))) };
  const files = { kind: "files", location: toLocation(text, baseDir) } as const;
  if (/[/\\*?[{#]|^[.~]/.test(text)) return files;
  const table = await findTable(run, tableName(text));
  if (table) return { kind: "table", table };
  if (await run.storage.stat(files.location)) return files;
  for await (const _file of run.storage.list(files.location)) return files;
  if (/\.(parquet|[ct]sv|jsonl?|xlsx|gz)$/i.test(text)) return files;
  return { kind: "table", table: await loadTable(run, tableName(text)) };
}

function usedColumns<T extends { readonly name: string }>(all: readonly T[], wanted: Wanted, location: string): T[] {
  const used = all.filter(({ name }) => wanted.uses(name));
  if (used.length > 0) return used;
  const names = [...new Set(all.map(({ name }) => name))].join(", ");
  throw new Scd2Error("usage", `The mart names no column of ${wanted.role}, ${location}. The columns: ${names}.`);
}

async function openFiles(run: Run, listing: SourceListing, wanted: Wanted): Promise<Relation> {
  // A cluster pays a join for the columns of folder names.
  const files = listing.files.map((file) => ({
    ...file,
    folderValues: file.folderValues.filter(([name]) => wanted.uses(name)),
  }));
  const source = await openInput(run, { ...listing, files }, wanted);
  const columns = sourceColumns(source);
  const fields: Field[] = [];
  for (const field of newFields(usedColumns(columns, wanted, listing.location), wanted.options?.types)) {
    const type = await explainingFailure(run.engine, source.files, async () => wanted.retype?.(field, source));
    fields.push({ ...field, id: fields.length + 1, type: type ?? field.type });
  }
  const drop = columns.map(({ name }) => name);
  const typed = selectSource(source, { fields, drop, needed: fields, timeZone: wanted.timeZone ?? "UTC" });
  await explainingFailure(run.engine, source.files, async () => refuseMisfits(run.engine, typed));
  const select = `SELECT ${nameList(fields)} FROM (${typed})`;
  return { fields, select, suspects: source.files, release: source.release };
}

/** Remote files come a batch at a time, and only their used columns stay in the scratch folder. */
export async function readFiles(run: Run, listing: SourceListing, wanted: Wanted): Promise<Relation> {
  const toDownload = (file: SourceFile): number => ((file.localPath ?? localPathOf(file.location)) ? 0 : file.size);
  const batches = run.engine.batches(listing.files, toDownload, DOWNLOAD_BYTES);
  const pieces: SourceFile[] = [];
  if (batches.length === 1) pieces.push(...listing.files);
  else {
    for (const files of batches) {
      const batch = await openFiles(run, { ...listing, files }, wanted);
      const localPath = await explainingFailure(run.engine, batch.suspects, () =>
        copyToScratch(run, batch.select, "zstd"),
      );
      await batch.release();
      pieces.push({ ...required(files[0], "a file"), folderValues: [], localPath });
    }
  }
  const relation = await openFiles(run, { ...listing, files: pieces }, wanted);
  async function release(): Promise<void> {
    await relation.release();
    for (const { localPath } of pieces) if (localPath) await rm(localPath, { force: true });
  }
  return { ...relation, release };
}

/** `filters` rule out files, not rows: facts with no time are counted for a notice. */
export async function readStored(
  engine: Engine,
  table: Table,
  wanted: Wanted,
  filters: readonly RangeFilter[],
): Promise<Relation> {
  const { metadata } = table;
  const snapshot = currentSnapshot(metadata);
  const fields = usedColumns(currentSchema(metadata).fields, wanted, formatTableName(table.name));
  await engine.expectTable(table);
  return { fields, ...(await engine.readTable({ ...table, snapshot, fields, filters, wholeFiles: true })) };
}
