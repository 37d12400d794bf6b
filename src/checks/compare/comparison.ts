import { selectRows } from "../../engine/duckdb/select.ts";
import { isOpen } from "../../history/conditions.ts";
import type { OpenHistory } from "../../history/open.ts";
import type { ScanFile } from "../../iceberg/types.ts";
import type { Run, Stage } from "../../run/run.ts";
import type { SourceListing } from "../../sources/list.ts";
import type { Columns } from "../columns.ts";
import type { Findings, Outcome } from "../findings.ts";
import { readFiles } from "../read-files.ts";
import type { Digest } from "./digest.ts";
import type { SourceRows } from "./source-rows.ts";

/** A table and the sources that should add up to it. */
export interface Comparison {
  readonly run: Run;
  readonly target: OpenHistory;
  readonly columns: Columns;
  readonly files: readonly ScanFile[];
  /** In load order. */
  readonly sources: readonly SourceListing[];
  readonly sourceRows: SourceRows;
  readonly findings: Findings;
}

/** What an engine does in a comparison. */
export interface Comparer {
  digestTable(comparison: Comparison, stage: Stage): Promise<Digest>;
  /**
   * The digest of the expected table, on the guess that the first source, by far the largest as a rule, has no
   * duplicates. A valid table has none either, so where the guess is wrong the digests differ and the rows decide.
   */
  digestSources(comparison: Comparison, stage: Stage): Promise<Digest>;
  /** Compares the keys in some buckets value by value, with no hash of a row. `rows` is about how many there are. */
  findDifferences(comparison: Comparison, stage: Stage, buckets: readonly number[], rows: number): Promise<Outcome[]>;
}

/**
 * SQL for the rank of a source's row. Of the rows with one key and start, the highest decides: a later source
 * outranks an earlier one, and within a source a delete outranks a closed row, which outranks an open one.
 */
export function rankOf(columns: Columns, sourceIndex: number): string {
  return `CAST(${sourceIndex * 3} + if(is_delete, 2, if(${isOpen(columns.history)}, 0, 1)) AS INTEGER)`;
}

/** Gives `work` a SELECT for each group of the table's files, under our column names. */
export async function readTable(
  { run, target, columns, files, findings }: Comparison,
  stage: Stage,
  work: (select: string) => Promise<void>,
): Promise<void> {
  const session = await run.duckdb.session();
  const { fields } = target.schema;
  await readFiles(run, { files, stage, findings }, async (group) => {
    const select = await selectRows(session, target.table.metadata, fields, group);
    await work(`SELECT ${columns.renaming(fields)} FROM (${select})`);
  });
}
