import { stat } from "node:fs/promises";
import type { EngineContext } from "../engine/context.ts";
import { secondsSince } from "../engine/context.ts";
import { quoteText } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import { joinLocation } from "../location.ts";
import type { OptionsOf } from "../options/derived.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";
import { withRun } from "../run/with-run.ts";
import type { Storage } from "../storage/storage.ts";
import { levelRows, levelSources } from "./levels.ts";
import { incrementRows, initialRows, LAST_DAY, type Slice, sampleOf } from "./rows.ts";

const ROWS_PER_PART = 2_500_000;
const MAX_ROWS = 100_000_000_000;
const OWN_PART = /\/part-\d{5}-scd2\.zstd\.parquet$/;
const SUCCESS = "_SUCCESS";

export interface GenerateOptions extends OptionsOf<"generate">, CommonOptions {}

export interface GenerateResult {
  readonly status: "committed";
  /** The folders that were written. */
  readonly sources: { readonly init: string; readonly incr: string };
  /** The increment is the closed rows, as many successors, and the new keys. */
  readonly rows: {
    readonly initial: number;
    readonly increment: number;
    readonly closed: number;
    readonly new: number;
  };
  readonly stages: readonly StageReport[];
}

/** Writes a level's sample data under `source`: the same rows every time. */
export function generate(options: GenerateOptions): Promise<GenerateResult> {
  return withRun("generate", options, async (run) => {
    const sources = levelSources(run.config, options.level);
    const sample = sampleOf(checkedRows(options.rows ?? levelRows(options.level)), openEndOf(run.config.openDt));
    const increment = 2 * sample.closedKeys + sample.newKeys;

    await removeEarlierParts(run.storage, [sources.init, sources.incr]);
    await writeFolder(run, "initial rows", sources.init, sample.initialRows, (slice) => initialRows(sample, slice));
    await writeFolder(run, "increment", sources.incr, increment, (slice) => incrementRows(sample, slice));

    const rows = { initial: sample.initialRows, increment, closed: sample.closedKeys, new: sample.newKeys };
    return { status: "committed", sources, rows, stages: run.stages() };
  });
}

function checkedRows(rows: number): number {
  if (Number.isInteger(rows) && rows >= 1 && rows <= MAX_ROWS) return rows;
  throw new Scd2Error("usage", `Cannot generate ${rows} rows. Give --rows a whole number from 1 to ${MAX_ROWS}.`);
}

function openEndOf(openDt: string): string | null {
  if (openDt.toLowerCase() === "null") return null;
  const day = /^(\d{4}-\d\d-\d\d)(?:[ T]00:00:00)?$/.exec(openDt)?.[1];
  if (day !== undefined && day > LAST_DAY && new Date(day).toJSON()?.startsWith(day)) return day;
  throw new Scd2Error(
    "usage",
    `The sample data cannot end at open_dt = ${openDt}. Set it to a date after ${LAST_DAY}, such as 5999-12-31, or null.`,
  );
}

async function removeEarlierParts(storage: Storage, folders: readonly string[]): Promise<void> {
  const parts: string[] = [];
  for (const folder of folders) {
    for await (const { location } of storage.list(folder)) {
      if (OWN_PART.test(location)) parts.push(location);
      else if (location.endsWith(".parquet")) {
        throw new Scd2Error(
          "usage",
          `${folder} holds data that generate did not write, such as ${location}. ` +
            "A load would read it along with the sample. Move it away, or set source to another folder.",
        );
      }
    }
  }
  // The markers go first, so that a folder never looks complete while it is not.
  await storage.remove(folders.map((folder) => joinLocation(folder, SUCCESS)));
  await storage.remove(parts);
}

function writeFolder(
  run: EngineContext,
  stageName: string,
  folder: string,
  rows: number,
  select: (slice: Slice) => string,
): Promise<void> {
  return run.stage(stageName, async (stage) => {
    stage.expect(rows);
    const count = Math.max(1, Math.ceil(rows / ROWS_PER_PART));
    const slices = Array.from({ length: count }, (_, index) => ({ index, count }));
    await run.duckdb.sideBySide(slices, async (slice, session) => {
      const started = performance.now();
      const name = `part-${String(slice.index).padStart(5, "0")}-scd2.zstd.parquet`;
      const path = run.scratchPath(".parquet");
      const written = await session.one<{ Count: bigint }>(`
        COPY (${select(slice)}) TO ${quoteText(path)}
        (FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1, DICTIONARY_SIZE_LIMIT 8192, WRITE_BLOOM_FILTER false)`);
      const { size } = await stat(path);
      await run.storage.moveIn(path, joinLocation(folder, name));
      stage.done({ name, rows: Number(written.Count), bytes: size, seconds: secondsSince(started) });
    });
    await run.storage.write(joinLocation(folder, SUCCESS), new Uint8Array());
  });
}
