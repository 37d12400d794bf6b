import { rm } from "node:fs/promises";
import { basename } from "node:path";
import { secondsSince } from "../../engine/context.ts";
import { copyParquet } from "../../engine/duckdb/copy-parquet.ts";
import type { Session } from "../../engine/engine.ts";
import { StatementError } from "../../engine/session.ts";
import { quoteName, quoteText } from "../../engine/sql.ts";
import { required } from "../../errors.ts";
import type { ReadSettings } from "../../options/pull.ts";
import type { Run, Stage } from "../../run/run.ts";
import type { SourceFile } from "../list.ts";
import { type Column, MAX_READERS, MISFIT, misfitIn, type Piece } from "./database.ts";
import { partitionConditions } from "./partitions.ts";
import type { Relation } from "./relation.ts";

// These files are read once or twice and then removed, so they are written for speed.
const WRITER_OPTIONS = "FORMAT parquet, COMPRESSION snappy, DICTIONARY_SIZE_LIMIT 2048, WRITE_BLOOM_FILTER false";

export interface PulledFile extends SourceFile {
  readonly localPath: string;
  readonly rows: number;
}

export interface Reading {
  readonly relation: Relation;
  readonly settings: ReadSettings;
  readonly columns: readonly Column[];
  /** A condition in the database's SQL. */
  readonly filter: string;
}

/**
 * The items of several sources, which work at once, each one item ahead. The first failure ends it, and the sources
 * are then the caller's to stop. Several loops may share it.
 */
async function* interleave<T>(sources: readonly AsyncIterator<T>[]): AsyncGenerator<T> {
  const asked = new Map<AsyncIterator<T>, Promise<{ source: AsyncIterator<T>; answer: IteratorResult<T> }>>();
  function ask(source: AsyncIterator<T>): void {
    const next = source.next().then((answer) => ({ source, answer }));
    // It may fail while nobody waits for it.
    next.catch(() => {});
    asked.set(source, next);
  }

  sources.forEach(ask);
  while (asked.size > 0) {
    const { source, answer } = await Promise.race(asked.values());
    // Asking again puts it last in the race, so that none is starved.
    asked.delete(source);
    if (answer.done) continue;
    ask(source);
    yield answer.value;
  }
}

/** Brings rows to the scratch folder, as at least one Parquet file. Pieces are typed while later ones arrive. */
export async function readRows(run: Run, stage: Stage, reading: Reading): Promise<PulledFile[]> {
  const { relation, settings, columns, filter } = reading;
  const conditions = await partitionConditions(relation, settings, filter);
  const waiting = conditions.values();
  async function* read(): AsyncGenerator<Piece> {
    for (const part of waiting) yield* relation.database.fetch(columns, relation.where(`(${filter}) AND (${part})`));
  }
  const pieces = interleave(Array.from({ length: Math.min(conditions.length, MAX_READERS) }, read));

  const files: PulledFile[] = [];
  await run.duckdb.sideBySide(Array.from({ length: run.duckdb.threads }), async (_, session) => {
    for await (const piece of pieces) {
      const started = performance.now();
      const file = await toParquet(run, session, reading, piece);
      files.push(file);
      stage.done({ name: file.location, rows: file.rows, bytes: piece.bytes, seconds: secondsSince(started) });
    }
  });
  return files;
}

async function toParquet(
  run: Pick<Run, "scratchPath">,
  session: Session,
  reading: Reading,
  piece: Piece,
): Promise<PulledFile> {
  const { columns, settings } = reading;
  const localPath = run.scratchPath(".parquet");
  // The loader tells files apart by their locations.
  const location = `${reading.relation.location} (piece ${basename(localPath, ".parquet")})`;
  const values = columns.map(({ name, type }, index) => {
    const refuse = (text: string): string => `error(${quoteText(`${MISFIT} ${index}: `)} || left(${text}, 80))`;
    return `${type.receive(`sent.c${index}`, refuse)} AS ${quoteName(name)}`;
  });
  const written = await copyParquet<{ count: bigint; file_size_bytes: bigint }>(session, {
    select: `SELECT ${values.join(", ")} FROM ${piece.relation} AS sent`,
    path: localPath,
    options: `${WRITER_OPTIONS}, RETURN_STATS`,
  })
    .then(([file]) => required(file, "a written file"))
    .catch((error: unknown) => {
      throw (error instanceof StatementError && misfitIn(error.reason, columns, settings)) || error;
    });
  const rows = Number(written.count);
  piece.expectRows(rows);
  await rm(piece.path);
  return {
    location,
    localPath,
    rows,
    size: Number(written.file_size_bytes),
    version: "",
    modifiedMs: 0,
    folderValues: [],
  };
}
