import { randomBytes } from "node:crypto";
import { appendFileSync, closeSync, mkdirSync, openSync } from "node:fs";
import { join } from "node:path";
import { redact } from "../options/secrets.ts";

/** One run's log: a JSON object a line, written at once so that a killed run leaves what it had done. */
export interface RunLog {
  readonly path: string;
  /** A path with the log's own name and another ending. */
  beside(suffix: string): string;
  write(event: string, fields: object): void;
  close(): void;
}

export function openLog(logDir: string, command: string, secrets: readonly string[]): RunLog {
  const started = new Date().toISOString().replace(/[-:.]/g, "");
  const stem = join(logDir, `${started}-${command}-${randomBytes(3).toString("hex")}`);
  const path = `${stem}.jsonl`;
  mkdirSync(logDir, { recursive: true });
  let descriptor: number | undefined = openSync(path, "ax");

  function printable(_key: string, value: unknown): unknown {
    if (typeof value === "bigint") return String(value);
    return typeof value === "string" ? redact(value, secrets) : value;
  }

  return {
    path,
    beside: (suffix) => stem + suffix,
    write(event, fields) {
      if (descriptor === undefined) return;
      try {
        appendFileSync(descriptor, `${JSON.stringify({ time: new Date(), event, ...fields }, printable)}\n`);
      } catch {
        // A full log disk must not turn a committed load into a reported failure.
      }
    },
    close() {
      const open = descriptor;
      descriptor = undefined;
      if (open !== undefined) closeSync(open);
    },
  };
}
