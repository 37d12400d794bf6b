import { sumOf } from "../../collections.ts";
import type { DemoResult } from "../../demo.ts";
import type { GenerateOptions, GenerateResult } from "../../generate/generate.ts";
import type { CommonOptions, StageReport } from "../../run/options.ts";
import { counted, escapeLines, formatCount, pad } from "../../text.ts";
import type { Invocation } from "../invocation.ts";
import { commandLine, formatSeconds, paint } from "../output.ts";
import { describeCheck } from "./check.ts";

export async function runGenerate(options: GenerateOptions, invocation: Invocation): Promise<void> {
  const { generate } = await import("../../generate/generate.ts");
  await invocation.finish(await generate(options), describeGenerate);
}

export async function runDemo(options: CommonOptions, invocation: Invocation): Promise<void> {
  const { demo } = await import("../../demo.ts");
  await invocation.finish(await demo(options), (result) => describeDemo(result, options));
}

function describeGenerate({ rows, sources }: GenerateResult): string {
  const closed = formatCount(rows.closed);
  return escapeLines(
    `Wrote ${counted(rows.initial, "initial row")} to ${sources.init}\n` +
      `Wrote an increment of ${counted(rows.increment, "row")} to ${sources.incr}\n` +
      `It closes ${closed} keys, gives each a successor, and adds ${counted(rows.new, "new key")}.\n`,
  );
}

function describeDemo(
  { table, generate, copyInit, join, check, changedId }: DemoResult,
  { config }: CommonOptions,
): string {
  const { initial, increment } = generate.rows;
  const steps = [
    step("generate", generate, `wrote ${counted(initial, "row")} and an increment of ${formatCount(increment)}`),
    step("copy_init", copyInit, `loaded ${counted(copyInit.rows.added, "row")} into the Iceberg table ${table}`),
    step("join", join, `closed ${counted(join.rows.replaced, "version")} and added ${formatCount(join.rows.added)}`),
    step("check", check, "worked the table out anew from the sources, and compared"),
  ];
  const suggestions = [
    `show ${table} --id ${changedId}`,
    `show ${table} --as-of 2022-06-30`,
    `sql "SELECT segment, count(*) FROM ${table} GROUP BY ALL"`,
    `snapshots ${table}`,
  ];
  const next = suggestions.map((suggestion) => `  ${commandLine(suggestion, config)}\n`).join("");
  return `\n${steps.join("")}\n${describeCheck(check)}\n${paint("bold", "Try next:")}\n${next}`;
}

function step(name: string, { stages }: { readonly stages: readonly StageReport[] }, account: string): string {
  const seconds = sumOf(stages, (stage) => stage.seconds);
  return `${paint("bold", pad(name, 9))} ${pad(formatSeconds(seconds), 7, "right")}  ${account}\n`;
}
