// Each round is one line of JSON, so that runs can be resumed and added up.
import { existsSync, readFileSync } from "node:fs";
import { FAULTS } from "./faults.ts";
import { JOBS } from "./jobs.ts";
import type { Outcome } from "./round.ts";

export interface Result {
  readonly seed: number;
  readonly round: number;
  readonly fault: string;
  readonly job: string;
  readonly setup: string;
  /** One of these two. */
  readonly outcome?: Outcome;
  readonly broken?: string;
}

export function readResults(file: string | undefined): Result[] {
  if (file === undefined || !existsSync(file)) return [];
  return readFileSync(file, "utf8")
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}

function tableRow(name: string, results: readonly Result[]): string {
  const outcomes = results.flatMap(({ outcome }) => outcome ?? []);
  const struck = outcomes.filter((outcome) => outcome.struck);
  const failed = struck.filter(({ exit }) => exit !== 0);
  const slowest = Math.max(0, ...struck.map(({ secondsToExit }) => secondsToExit));
  const cells = [
    results.length,
    outcomes.length - struck.length,
    struck.length - failed.length,
    ...["old", "partway", "new"].map((left) => failed.filter(({ state }) => state === left).length),
    results.length - outcomes.length,
    slowest > 0 ? `${slowest.toFixed(1)} s` : "",
  ];
  return `| ${[name, ...cells].join(" | ")} |`;
}

/** Two tables in Markdown: by fault, and by command. */
export function tabulate(results: readonly Result[]): string {
  const table = (title: string, names: string[], key: "fault" | "job") =>
    [
      `| ${title} | Rounds | Missed | Finished | Failed, old | Failed, partway | Failed, new | Broken | Longest to exit |`,
      `|---${"|--:".repeat(8)}|`,
      ...names.map((name) =>
        tableRow(
          name,
          results.filter((result) => result[key] === name),
        ),
      ),
      tableRow("All", results),
    ].join("\n");
  const faults = FAULTS.map(({ name }) => name);
  return `${table("Fault", faults, "fault")}\n\n${table("Command", Object.keys(JOBS), "job")}`;
}
