import type { CheckOptions, CheckResult, VersionCounts } from "../../checks/types.ts";
import { drawGrid } from "../../query/grid.ts";
import { counted, escapeControls, formatCount } from "../../text.ts";
import type { Invocation } from "../invocation.ts";
import { paint } from "../output.ts";

export async function runCheck(options: CheckOptions, invocation: Invocation): Promise<void> {
  const { check } = await import("../../checks/check.ts");
  await invocation.finish(await check(options), describeCheck);
}

export function describeCheck({ status, table, rows, files, problems }: CheckResult): string {
  const counts = (label: string, { open, closed }: VersionCounts): string[] => [
    label,
    ...[open, closed, open + closed].map(formatCount),
  ];
  const grid = drawGrid(
    [{ name: "versions" }, ...["open", "closed", "total"].map((name) => ({ name, align: "right" as const }))],
    [...(rows.expected ? [counts("expected", rows.expected)] : []), counts("actual", rows.actual)],
    { paint },
  );
  const name = escapeControls(table);
  if (status === "passed") {
    const compared = rows.expected ? " Every column of every row matches the sources." : "";
    const sound = `${name} holds a valid history in ${counted(files.data + files.deletes, "file")}.`;
    return `${grid}\n${paint("green", "Passed:")} ${sound}${compared}\n`;
  }
  const lines = problems.flatMap(({ message, examples }) => [
    `- ${escapeControls(message)}`,
    ...examples.map((example) => `    ${escapeControls(example)}`),
  ]);
  return `${grid}\n${paint("red", "Failed:")} ${name} has ${counted(problems.length, "problem")}.\n${lines.join("\n")}\n`;
}
