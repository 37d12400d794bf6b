import { sumOf } from "../../../collections.ts";
import type { DataFile } from "../../../iceberg/types.ts";
import type { EngineContext } from "../../context.ts";
import { changingSource, type Incoming, IS_DELETE, type MergePlan } from "../../merge.ts";
import { identityColumns } from "../../narrow.ts";
import { nameList, quoteText } from "../../sql.ts";
import { writeSorted } from "../sort.ts";

export interface Merge extends MergePlan {
  readonly run: EngineContext;
}

/** The source as the table's final data files, still in the scratch folder. */
export interface Staged {
  readonly files: readonly DataFile[];
  readonly versions: number;
  /** The keys and starts of the rows that delete, as a local Parquet file. */
  readonly deletes?: { readonly path: string; readonly rows: number };
}

/** Writes the source as sorted data files, by partition. */
export async function stage({ run, history, target }: Merge, incoming: Incoming): Promise<Staged> {
  const { select, source, partitions } = incoming;
  const deletes = incoming.deletes > 0 ? { path: run.scratchPath(".parquet"), rows: incoming.deletes } : undefined;
  if (deletes) {
    const session = await run.duckdb.session();
    await session.run(`COPY (SELECT ${nameList(identityColumns(history))} FROM (${select}) WHERE ${IS_DELETE})
      TO ${quoteText(deletes.path)} (FORMAT parquet)`);
  }
  const versions = (rows: string): string =>
    `SELECT ${nameList(target.schema.fields)} FROM (${rows}) WHERE NOT ${IS_DELETE}`;
  const files = await writeSorted(run, target, {
    select: versions(select),
    partitions,
    bytes: sumOf(source.files, (file) => file.size),
    chunks: async (count) => (await incoming.chunks(count)).map((each) => ({ ...each, select: versions(each.select) })),
  });
  if (sumOf(files, (file) => file.record_count) + incoming.deletes !== source.rows) throw changingSource(source);
  return { files, versions: incoming.versions, deletes };
}
