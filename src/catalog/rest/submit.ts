// Sends a commit, and finds out what became of it.
import type { Scd2Error } from "../../errors.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import { pause, throwIfStopped } from "../../storage/stopped.ts";
import type { TableName, TableVersion } from "../catalog.ts";
import { backoff, CommitUnknownError, conflictOn } from "../commit.ts";
import { type Answer, isSuccess } from "./answers.ts";
import { Unanswered } from "./client.ts";
import { versionIn } from "./tables.ts";

/** `open`: it has not landed, but still could. `lost`: it has not, and never can. */
export type Fate = "landed" | "lost" | "open" | "unknown";

export interface Submission {
  readonly name: TableName;
  readonly properties: TableMetadata["properties"];
  /** May be repeated: the request's requirements let at most one copy change the table. */
  send(): Promise<Answer>;
  load(): Promise<TableVersion | undefined>;
  /** Whether the table holds what no other commit can have brought. */
  isProven(head: TableVersion | undefined): boolean;
  /** Whether another writer has got in, which then explains a refusal of any kind. */
  isOvertaken(head: TableVersion | undefined): boolean;
  /** For a request that got no answer. */
  fate(head: TableVersion | undefined): Fate;
  refusal(answer: Answer): Scd2Error;
}

/** Returns a version of the table that holds the commit. It may hold later ones too. */
export async function submit(submission: Submission, signal: AbortSignal): Promise<TableVersion> {
  const { name } = submission;
  throwIfStopped(signal);
  const answer = await submission.send().catch((error: unknown) => {
    if (error instanceof Unanswered) return undefined;
    throw error;
  });
  if (!answer || answer.status < 400 || answer.status >= 500)
    return committedIn(name, answer) ?? settle(submission, signal);

  // A server that repeats a commit by itself can take its own first try for a rival. Older ones answer 400 to a
  // sequence number that a rival has used.
  const head = await submission.load().catch(() => null);
  if (head === null && answer.status === 409) throw new CommitUnknownError(name);
  if (head && submission.isProven(head)) return head;
  if (answer.status === 409 || (head !== null && submission.isOvertaken(head)))
    throw conflictOn(name, submission.refusal(answer));
  throw submission.refusal(answer);
}

function committedIn(name: TableName, answer: Answer | undefined): TableVersion | undefined {
  try {
    return answer && isSuccess(answer) ? versionIn(name, answer) : undefined;
  } catch {
    return undefined;
  }
}

/** Any error but `CommitUnknownError` would tell the caller to delete files, so that needs proof. */
async function settle(submission: Submission, signal: AbortSignal): Promise<TableVersion> {
  const { name, properties } = submission;
  let reason = "";

  async function look(): Promise<TableVersion | Fate> {
    const head = await submission.load();
    const fate = submission.fate(head);
    return head && fate === "landed" ? head : fate;
  }

  async function check(): Promise<TableVersion | Fate> {
    const outcome = await look();
    if (outcome !== "open" || signal.aborted) return outcome;
    // The first request may still be on its way, and may be why this one is refused. Only another look can tell.
    return committedIn(name, await submission.send()) ?? look();
  }

  const started = Date.now();
  for (let retries = 0; ; retries++) {
    const outcome = await check().catch((error: unknown): Fate => {
      if (error instanceof Unanswered) reason = error.message;
      return "unknown";
    });
    if (typeof outcome === "object") return outcome;
    if (outcome === "lost") throw conflictOn(name);
    try {
      const wait = backoff(properties, "commit.status-check", retries, started);
      if (wait === undefined) break;
      await pause(wait, signal);
    } catch {
      break;
    }
  }
  const unknown = new CommitUnknownError(name);
  throw reason ? new CommitUnknownError(name, `${unknown.message} The last try ended in: ${reason}.`) : unknown;
}
