import type { TableDeps } from "../catalog/table.ts";
import type { Config } from "../options/config.ts";
import type { DuckDb } from "./session.ts";

export interface Stage {
  /** Adds to the rows that the stage expects, for its progress bar. */
  expect(rows: number): void;
  /** Records one finished piece, such as a subpartition. Rows and bytes add up to the stage's. */
  done(part: { name: string; rows: number; bytes: number; seconds: number }): void;
}

/** What an engine needs of a run. */
export interface EngineContext extends TableDeps {
  readonly config: Config;
  /** For work that is embedded whatever the engine: metadata, file conversion, and commands that have no choice. */
  readonly duckdb: DuckDb;
  /** A fresh path in the run's scratch folder. Nothing exists there yet. */
  scratchPath(suffix: string): string;
  /** Times a stage, logs it and shows its progress. Stages do not nest. */
  stage<T>(name: string, work: (stage: Stage) => Promise<T>): Promise<T>;
  /** Tells the user something that is not an error. */
  notice(message: string): void;
}

export function secondsSince(startedMs: number): number {
  return Math.round(performance.now() - startedMs) / 1000;
}

/** Starts the clock on a piece of a stage, and returns what records it as done. */
export function startPart(stage: Stage | undefined): (name: string, rows: number, bytes?: number) => void {
  const started = performance.now();
  return (name, rows, bytes = 0) => stage?.done({ name, rows, bytes, seconds: secondsSince(started) });
}
