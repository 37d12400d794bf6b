// The result of the command `describe`, in words.
import { localPathOf } from "../location.ts";
import { escapeControls, pad, widthOf } from "../text.ts";
import type { DescribeResult } from "../upkeep/describe/types.ts";
import { columnRows, kindInWords, sectionsOf, upkeepInWords } from "../upkeep/describe/words.ts";
import { paint } from "./output.ts";

/** A longer cell, such as a struct's type, does not widen its column. */
const MAX_PADDED_WIDTH = 48;

function block(title: string, rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map(escapeControls));
  const widths = [0, 1].map((index) =>
    Math.max(0, ...cells.map((row) => widthOf(row[index] ?? "")).filter((width) => width <= MAX_PADDED_WIDTH)),
  );
  const lines = cells.map((row) => `  ${row.map((cell, index) => pad(cell, widths[index] ?? 0)).join("  ")}`.trimEnd());
  return `${[paint("bold", title), ...lines].join("\n")}\n`;
}

export function describeTable(result: DescribeResult): string {
  const { table, html } = result;
  return [
    `${paint("bold", escapeControls(table))} is ${escapeControls(kindInWords(result))}.\n`,
    block("Columns", columnRows(result)),
    ...sectionsOf(result).map(({ title, facts }) => block(title, facts)),
    block(
      "Upkeep",
      upkeepInWords(result).map((sentence) => [sentence]),
    ),
    ...(html === null ? [] : [`${paint("green", "Wrote")} ${escapeControls(localPathOf(html) ?? html)}\n`]),
  ].join("\n");
}
