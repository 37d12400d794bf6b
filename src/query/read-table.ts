import { readdir, readFile, rm } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";
import type { RecordBatch } from "apache-arrow";
import { pack } from "../collections.ts";
import { namingDamage } from "../engine/damage.ts";
import { copyParquet } from "../engine/duckdb/copy-parquet.ts";
import { type LocalFile, suspectsOf } from "../engine/duckdb/fetch.ts";
import type { Run } from "../run/run.ts";
import { streamWithRun } from "../run/with-run.ts";
import type { SelectOptions } from "./options.ts";
import { fetchChosen, planSelection, type Selection, selectChosen } from "./selection.ts";

const BATCH_ROWS = 65_536;
/** Small files are read together, so that their rows fill whole batches. */
const GROUP_ROWS = 1_000_000;

export type ReadTableOptions = SelectOptions;

/**
 * A table's versions as Arrow record batches, in no set order. Nothing starts until the first batch is asked for,
 * and leaving the loop cleans up.
 */
export function readTable(options: ReadTableOptions): AsyncIterable<RecordBatch> {
  return streamWithRun("read_table", options, async function* (run) {
    const selection = await planSelection(run, options);
    for await (const fetched of fetchChosen(run, selection)) {
      for (const files of pack(fetched, ({ file }) => file.record_count, GROUP_ROWS)) {
        const folder = await writePieces(run, selection, files);
        for (const name of await readdir(folder)) {
          for (const batch of await decode(await readFile(join(folder, name)))) {
            run.signal.throwIfAborted();
            if (batch.numRows > 0) yield batch;
          }
        }
        await rm(folder, { recursive: true });
      }
    }
  });
}

/** The driver has no Arrow interface, so rows leave the engine as small Parquet files, and never as objects. */
async function writePieces(
  run: Pick<Run, "duckdb" | "scratchPath">,
  selection: Selection,
  files: readonly LocalFile[],
): Promise<string> {
  const session = await run.duckdb.session();
  const select = await selectChosen(session, selection, files);
  const folder = run.scratchPath("-pieces");
  const options = `FORMAT parquet, COMPRESSION snappy, ROW_GROUP_SIZE ${BATCH_ROWS}, ROW_GROUPS_PER_FILE 1, WRITE_BLOOM_FILTER false`;
  await namingDamage(session, suspectsOf(files), () => copyParquet(session, { select, path: folder, options }));
  return folder;
}

async function decode(piece: Uint8Array): Promise<RecordBatch[]> {
  const { readParquet }: typeof import("parquet-wasm/node") = createRequire(import.meta.url)("parquet-wasm/node");
  const { tableFromIPC } = await import("apache-arrow");
  return tableFromIPC(readParquet(piece, { batchSize: BATCH_ROWS }).intoIPCStream()).batches;
}
