import { Scd2Error } from "../errors.ts";
import { withRun } from "../run/with-run.ts";
import { pullIncrements } from "./incremental.ts";
import type { PullOptions, PullResult } from "./job.ts";
import { isIncremental, planJob } from "./job.ts";
import { pullSnapshot } from "./snapshot.ts";
import { inPullTerms } from "./wording.ts";

/** Reads the relation of a `[pull.NAME]` section from Postgres or ClickHouse into its table, which it may create. */
export function pull(given: PullOptions): Promise<PullResult> {
  return withRun("pull", given, async (run) => {
    const reworded = (message: string): string => inPullTerms(message, `[pull.${given.name}]`);
    // Each window would say the same.
    const said = new Set<string>();
    const notice = (text: string): void => {
      if (!said.has(text)) run.notice(reworded(text));
      said.add(text);
    };
    try {
      const job = planJob({ ...run, notice }, given);
      return isIncremental(job) ? await pullIncrements(job) : { ...(await pullSnapshot(job)), loads: 1, mark: null };
    } catch (error) {
      if (error instanceof Scd2Error) error.message = reworded(error.message);
      throw error;
    }
  });
}
