import type { Bench, Measurements } from "./bench.ts";
import type { SuiteResult } from "./report/results.ts";
import type { Report } from "./report/summary.ts";

export interface Suite {
  readonly name: string;
  /** Chooses the size when `--rows` is not given, if not simply the level's. */
  defaultRows?(bench: Bench): Promise<number>;
  run(bench: Bench): Promise<Measurements>;
  /** One level's result. `all` holds every saved result. */
  describe(result: SuiteResult, all: readonly SuiteResult[]): Report;
}
