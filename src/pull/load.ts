import { rm } from "node:fs/promises";
import { Scd2Error } from "../errors.ts";
import type { LoadState } from "../history/state.ts";
import { createTable } from "../loader/copy-init.ts";
import { joinTable } from "../loader/join.ts";
import type { LoadResult } from "../loader/options.ts";
import { type Request, timed } from "../loader/request.ts";
import { retry } from "../retry.ts";
import type { Stage } from "../run/run.ts";
import type { PulledFile } from "../sources/databases/read-rows.ts";
import { type Relation, withRelation } from "../sources/databases/relation.ts";
import type { Job } from "./job.ts";
import { MarkMovedError, type Position, positionOf, sameMark } from "./mark.ts";
import { acceptedPolicies, type Policies, withPolicies } from "./row-security.ts";

const MAX_ATTEMPTS = 5;

/** Rows in the scratch folder, and the options to load them with. */
interface Batch extends Pick<Request, "options"> {
  readonly location: string;
  readonly files: readonly PulledFile[];
  readonly policies: Policies;
}

export const hasRows = ({ files }: Pick<Batch, "files">): boolean => files.some((file) => file.rows > 0);

/** Reads from the database, and leaves it before the load begins. A snapshot is of the moment when this starts. */
export function readBatch<T extends Pick<Batch, "files">>(
  job: Job,
  position: Position,
  read: (relation: Relation, stage: Stage) => Promise<T>,
): Promise<Batch & T> {
  const { run, settings, hwm, strategy } = job;
  const options = timed(job.options);
  return run.stage("pull", (stage) =>
    withRelation(run, settings, hwm === undefined || strategy === "snapshot" ? [] : [hwm], async (relation) => {
      const rows = await read(relation, stage);
      const policies = acceptedPolicies(job, position.policies, relation.database.rowPolicies(), hasRows(rows));
      return { ...rows, location: relation.location, options, policies };
    }),
  );
}

export async function discard({ files }: Batch): Promise<void> {
  await Promise.all(files.map((file) => rm(file.localPath, { force: true })));
}

export function loadBatch(
  job: Job,
  position: Position,
  batch: Batch,
  moveMark = (state: LoadState): LoadState => state,
): Promise<LoadResult> {
  const amendState = (state: LoadState): LoadState => withPolicies(moveMark(state), job.name, batch.policies);
  const request = { name: job.table, options: batch.options, listing: batch, fingerprint: undefined, amendState };
  const loading = position.table
    ? joinTable(job.run, request, false)
    : createTable(job.run, request, false, job.ownOptions);
  return loading.finally(() => discard(batch));
}

/**
 * Runs `attempt` from the table's position, and again if it failed after another run created the table or moved the
 * mark. Rows that have gone stale may be refused before the mark is looked at.
 */
export async function fromLatestPosition<T>(job: Job, attempt: (position: Position) => Promise<T>): Promise<T> {
  let position = await positionOf(job);
  return retry(
    () => attempt(position),
    async (error, retries) => {
      const isSuspect = error instanceof Scd2Error && (error.kind === "usage" || error.kind === "refused");
      if (!isSuspect && !(error instanceof MarkMovedError)) throw error;
      const latest = await positionOf(job);
      if (isSuspect && sameMark(latest.mark, position.mark) && !latest.table === !position.table) throw error;
      if (retries + 1 === MAX_ATTEMPTS) throw new MarkMovedError(job);
      job.run.notice("Another pull or a rollback changed the table. Reading again from where it now stands.");
      position = latest;
    },
  );
}
