import { secondsSince } from "../engine/context.ts";
import type { RunLog } from "./log.ts";
import type { ProgressEvent, StageReport } from "./options.ts";
import type { Run } from "./run.ts";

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
