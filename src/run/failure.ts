import { type ErrorKind, messageOf, Scd2Error } from "../errors.ts";
import { redact } from "../options/secrets.ts";

const DISK_FULL = /\bENOSPC\b|\bEDQUOT\b|No space left on device|Disk quota exceeded/;

export interface FailureContext {
  readonly secrets: readonly string[];
  readonly stopped: boolean;
  readonly logPath?: string;
}

/** The error that a caller sees. It has no `cause`: a driver's error may hold a password in any field. */
export function publicError(error: unknown, context: FailureContext): Scd2Error {
  const [kind, message] = classify(error, context);
  return new Scd2Error(kind, redact(message, context.secrets));
}

/** For a folder named by a setting that cannot be written. */
export function unusableFolder(setting: string, folder: string, error: unknown): unknown {
  if (DISK_FULL.test(messageOf(error))) return error;
  return new Scd2Error(
    "usage",
    `Cannot write to ${folder} (${messageOf(error)}). Set ${setting} under [global] to a folder that you may write to.`,
  );
}

/** The stack of an error and of each of its causes. */
export function stacksOf(error: unknown): string[] {
  const chain: unknown[] = [];
  for (let link = error; link !== undefined && !chain.includes(link); link = (link as Error | null)?.cause) {
    chain.push(link);
  }
  return chain.map((link) => (link instanceof Error && link.stack) || messageOf(link));
}

function classify(error: unknown, { stopped, logPath }: FailureContext): [ErrorKind, string] {
  const known = error instanceof Scd2Error ? error : undefined;
  // Even in a stopped run: this one may say that the outcome of a commit is unknown.
  if (known?.kind === "service") return [known.kind, known.message];
  if (stopped) return ["service", "The run was stopped. The table is whole, and the same command finishes the job."];
  if (known && known.kind !== "internal") return [known.kind, known.message];
  const reason = messageOf(error).split("\n", 1)[0];
  if (DISK_FULL.test(messageOf(error))) {
    return ["service", `The disk is full (${reason}). Free some space, or move temp_dir, and run the command again.`];
  }
  const details = logPath === undefined ? "" : ` with the log ${logPath}`;
  return ["internal", `scd2 failed through a fault of its own: ${reason}\nPlease report this${details}.`];
}
