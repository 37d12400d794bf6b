import { commitChange } from "../../catalog/commit.ts";
import { withUploads } from "../../engine/duckdb/uploads.ts";
import type { DataFile } from "../../iceberg/types.ts";
import type { Source } from "../../sources/open.ts";
import type { Load, Prepared } from "../context.ts";
import { plan } from "./plan.ts";
import { assignWork, rewrite } from "./rewrite.ts";
import { stage } from "./stage.ts";

const dataFiles = (files: readonly DataFile[]): number => files.filter((file) => file.content === 0).length;

/** Stages, probes and validates in the embedded engine. */
export async function prepareEmbedded(load: Load, source: Source | undefined): Promise<Prepared> {
  const { run } = load;
  const staged = source ? await stage(load, source) : { files: [], versions: 0 };
  await source?.release();
  const planned = await plan(load, staged);
  const work = assignWork(load, planned);
  const files = {
    added: work.ready.length + work.rewritten.length,
    removed: dataFiles(work.removed),
    addedDeletes: work.marked.length,
  };
  return {
    rows: planned.rows,
    files,
    commit: (table, { change, summary }) =>
      withUploads(run, table.metadata, async (uploads) => {
        const added = await run.stage(change.removeAll ? "store" : "rewrite", (step) =>
          rewrite(load, step, planned, work, uploads),
        );
        const committed = await run.stage("commit", async () =>
          commitChange(run, table, { ...change, summary: await summary(), added, removed: [...work.removed] }),
        );
        return { table: committed, files: { ...files, added: dataFiles(added) } };
      }),
  };
}
