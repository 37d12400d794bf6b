import { randomBytes } from "node:crypto";
import { appendFileSync, closeSync, mkdirSync, openSync } from "node:fs";
import { join } from "node:path";
import { secondsSince } from "../engine/context.ts";
import { redact } from "../options/secrets.ts";
import type { ProgressEvent, StageReport } from "./options.ts";
import type { Run } from "./run.ts";

/** One run's log: a JSON object a line, written at once so that a killed run leaves what it had done. */
export interface RunLog {
  readonly path: string;
  /** A path with the log's own name and another ending. */
  beside(suffix: string): string;
  write(event: string, fields: object): void;
  close(): void;
}

/** Free text, which may quote a value. The log of `erase` has none. */
const QUOTING = ["message", "part", "stacks"];

export function openLog(logDir: string, command: string, secrets: readonly string[]): RunLog {
  const started = new Date().toISOString().replace(/[-:.]/g, "");
  const stem = join(logDir, `${started}-${command}-${randomBytes(3).toString("hex")}`);
  const path = `${stem}.jsonl`;
  mkdirSync(logDir, { recursive: true });
  let descriptor: number | undefined = openSync(path, "ax");

  function printable(key: string, value: unknown): unknown {
    if (command === "erase" && QUOTING.includes(key)) return undefined;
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

/** Times stages, and reports them to the log and to the caller's progress display. */
export function trackStages(
  log: RunLog,
  signal: AbortSignal,
  onProgress: (event: ProgressEvent) => void,
): Pick<Run, "stage" | "stages"> {
  const reports: StageReport[] = [];
  return {
    stages: () => [...reports],
    async stage(name, work) {
      signal.throwIfAborted();
      const started = performance.now();
      let rows = 0;
      let bytes = 0;
      let expectedRows = 0;
      log.write("stage-start", { stage: name });
      onProgress({ type: "start", stage: name });
      const result = await work({
        expect(more) {
          expectedRows += more;
          onProgress({ type: "advance", stage: name, rows, expectedRows });
        },
        done(part) {
          rows += part.rows;
          bytes += part.bytes;
          const seconds = Math.round(part.seconds * 1000) / 1000;
          log.write("part", { stage: name, part: part.name, seconds, rows: part.rows, bytes: part.bytes });
          onProgress({ type: "advance", stage: name, rows, expectedRows });
        },
      });
      const report = { name, seconds: secondsSince(started), rows, bytes };
      reports.push(report);
      log.write("stage", { stage: name, seconds: report.seconds, rows, bytes });
      onProgress({ type: "finish", stage: name, report });
      return result;
    },
  };
}
