import type { RawRelation } from "../../engine/files.ts";
import { IS_DELETE } from "../../engine/merge.ts";
import { identityColumns } from "../../engine/narrow.ts";
import type { OpenHistory } from "../../history/open.ts";
import type { LoadDefaults } from "../../options/derived.ts";
import type { Stage } from "../../run/run.ts";
import type { SourceListing } from "../../sources/list.ts";
import type { Source } from "../../sources/open.ts";
import type { SourceReader } from "../source-reader.ts";

export interface SourceRows {
  /** Gives `work` a SELECT for each batch of a source's files. */
  read(
    listing: SourceListing,
    stage: Stage,
    work: (select: string) => Promise<void>,
    batchBytes?: number,
  ): Promise<void>;
}

/** Reads sources as the table's columns, under our names for them, and `is_delete`. */
export function readingSources(
  reader: SourceReader,
  { schema, history }: OpenHistory,
  options: LoadDefaults,
): SourceRows {
  async function selectOf(source: Source, relation: RawRelation): Promise<string> {
    const essential = [...identityColumns(history), history.validTo];
    const typed = await reader.typed(source, relation, {
      options,
      stored: schema.fields,
      essential,
      reading: { history },
    });
    return `SELECT ${typed.renaming}, ${IS_DELETE} AS is_delete FROM (${typed.select})`;
  }
  return {
    read: (listing, stage, work, batchBytes) => reader.read({ listing, options, stage, batchBytes }, selectOf, work),
  };
}
