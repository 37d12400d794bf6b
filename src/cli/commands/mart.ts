import type { MartComparison, MartOptions, MartResult } from "../../marts/options.ts";
import { drawGrid } from "../../query/grid.ts";
import { counted, escapeControls, formatCount } from "../../text.ts";
import type { Invocation } from "../invocation.ts";
import { formatSeconds, paint } from "../output.ts";

export async function runMart(options: MartOptions, invocation: Invocation): Promise<void> {
  const { mart } = await import("../../marts/mart.ts");
  await invocation.finish(await mart(options), describeMart);
}

function grid([first = "", ...figures]: readonly string[], rows: string[][]): string {
  return drawGrid([{ name: first }, ...figures.map((name) => ({ name, align: "right" as const }))], rows, { paint });
}

function describeComparison(name: string, { rows, sums, keys, examples }: MartComparison): string[] {
  const totals = grid(
    ["total", "mart", "other"],
    [
      ["rows", formatCount(rows.mart), formatCount(rows.other)],
      ...sums.map(({ measure, mart, other }) => [escapeControls(measure), mart ?? "NULL", other ?? "NULL"]),
    ],
  );
  if (examples.length === 0) return [totals, `${paint("green", "Passed:")} ${name} equals the other output.`];
  return [
    totals,
    `${paint("red", "Failed:")} ${counted(keys.onlyInMart, "key")} only in ${name}, ` +
      `${formatCount(keys.onlyInOther)} only in the other output, ${formatCount(keys.differing)} differing.`,
    ...examples.map((example) => `    ${escapeControls(example)}`),
  ];
}

function describeMart({ status, table, periods, skipped, comparison }: MartResult): string {
  const name = escapeControls(table);
  const rows = periods.map(({ period, seconds, rows: { facts, unmatched, written } }) => [
    period,
    ...[facts, unmatched, written].map(formatCount),
    formatSeconds(seconds),
  ]);
  const lines = rows.length > 0 ? [grid(["period", "facts", "unmatched", "rows", "time"], rows)] : [];
  const rest = skipped > 0 ? ` Built already: ${counted(skipped, "period")}.` : "";
  if (periods[0]?.status === "committed") {
    lines.push(`${paint("green", "Committed")} ${counted(periods.length, "period")} of ${name}.${rest}`);
  }
  if (status === "dry-run") lines.push(`${paint("yellow", "Dry run:")} ${name} is untouched.${rest}`);
  if (status === "unchanged") lines.push(`${paint("green", "Unchanged:")} ${name} has every period asked for.`);
  return `${[...lines, ...(comparison ? describeComparison(name, comparison) : [])].join("\n")}\n`;
}
