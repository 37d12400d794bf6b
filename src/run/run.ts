import type { Catalog } from "../catalog/catalog.ts";
import type { Cluster, DuckDb, SqlSession } from "../engine/engine.ts";
import type { Config } from "../options/config.ts";
import type { Storage } from "../storage/storage.ts";
import type { StageReport } from "./options.ts";

/** What one command works with. */
export interface Run {
  readonly config: Config;
  readonly storage: Storage;
  /** Connects on first use. */
  readonly catalog: Catalog;
  readonly duckdb: DuckDb;
  /** Set with `--engine spark`. Rows are then the cluster's to handle, and `duckdb` is for metadata alone. */
  readonly cluster: Cluster | undefined;
  readonly signal: AbortSignal;
  /** A fresh path in the run's scratch folder. Nothing exists there yet. */
  scratchPath(suffix: string): string;
  /** A path beside the run's log, for rows that the user needs to see. */
  reportPath(suffix: string): string;
  /** Times a stage, logs it and shows its progress. Stages do not nest. */
  stage<T>(name: string, work: (stage: Stage) => Promise<T>): Promise<T>;
  /** The stages so far. */
  stages(): StageReport[];
  /** Tells the user something that is not an error. */
  notice(message: string): void;
}

export interface Stage {
  /** Adds to the rows that the stage expects, for its progress bar. */
  expect(rows: number): void;
  /** Records one finished piece, such as a subpartition. Rows and bytes add up to the stage's. */
  done(part: { name: string; rows: number; bytes: number; seconds: number }): void;
}

/** The session of the engine that handles this run's rows. */
export async function sessionOf(run: Run): Promise<SqlSession> {
  return run.cluster ?? (await run.duckdb.session());
}
