// After `alter --partitioning`, moves the files of earlier layouts into the new one.
import type { TableName } from "../catalog/catalog.ts";
import type { Table } from "../catalog/table.ts";
import { groupBy } from "../collections.ts";
import type { EngineContext, Stage } from "../engine/context.ts";
import { rowsOf } from "../engine/duckdb/fetch.ts";
import { withUploads } from "../engine/duckdb/uploads.ts";
import { identityColumns } from "../engine/narrow.ts";
import { writeTarget } from "../engine/target.ts";
import { isLaidOutByAlter } from "../history/alterations.ts";
import type { DataFile, ScanFile } from "../iceberg/types.ts";
import { commitJobs, liveFiles } from "./compact.ts";
import { copyRows, inShares } from "./copy.ts";
import { historyIfAny, onLatest, sameRows } from "./table.ts";

/** A dry run writes nothing, so it has no `added`, and its `rows` include those that would drop out. */
export interface Moved {
  readonly files: number;
  readonly added: number;
  readonly rows: number;
}

/** A round leaves the shares that a load changed meanwhile. */
const MAX_ROUNDS = 3;

/** The files that are not yet in the layout that `alter` chose. */
export async function strayFiles(run: Pick<EngineContext, "storage">, table: Table): Promise<ScanFile[]> {
  if (!isLaidOutByAlter(table.metadata)) return [];
  return (await liveFiles(run.storage, table)).filter(({ file }) => file.spec_id !== table.metadata["default-spec-id"]);
}

/** Undefined if another writer changed one of the files first. */
async function moveShare(
  run: EngineContext,
  stage: Stage,
  table: Table,
  inputs: readonly ScanFile[],
): Promise<DataFile[] | undefined> {
  const { metadata } = table;
  const history = historyIfAny(run.config, table);
  const target = writeTarget(metadata, history && identityColumns(history));
  return withUploads(run, metadata, async (uploads) => {
    await uploads.add(await copyRows(run, stage, { metadata, fields: target.schema.fields, files: inputs }, target));
    const outputs = await uploads.finished();
    const { jobs } = await onLatest(run, table.name, (latest) => {
      const isWanted = latest.metadata["default-spec-id"] === metadata["default-spec-id"];
      return commitJobs(run, latest, isWanted ? [{ inputs, outputs }] : [], metadata);
    });
    if (jobs.length > 0) return outputs;
    run.notice(`Another writer changed the table while ${inputs.length} of its files were being moved.`);
    await run.storage.remove(outputs.map((file) => file.file_path));
    return undefined;
  });
}

/** Each share of the files is a commit of its own, so a run that is killed keeps what it has moved. */
export async function moveFiles(run: EngineContext, stage: Stage, name: TableName): Promise<Moved> {
  const moved = { files: 0, added: 0, rows: 0 };
  async function round(table: Table): Promise<boolean> {
    const strays = await strayFiles(run, table);
    stage.expect(rowsOf(strays));
    // Loads mostly change open files, and must not cost the work on the closed ones.
    const { manifestGroup } = sameRows(run.config, table);
    for (const share of [...groupBy(strays, ({ file }) => manifestGroup(file)).values()].flatMap(inShares)) {
      const outputs = await moveShare(run, stage, table, share);
      if (!outputs) continue;
      moved.files += share.length;
      moved.added += outputs.length;
      for (const file of outputs) moved.rows += file.record_count;
    }
    return strays.length > 0;
  }
  for (let rounds = 0; rounds < MAX_ROUNDS; rounds++) if (!(await onLatest(run, name, round))) break;
  return moved;
}
