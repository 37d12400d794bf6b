import type { PrintOptions } from "../query/options.ts";
import type { Invocation } from "./invocation.ts";
import { hasColour } from "./output.ts";

/** Runs a command that prints rows, with standard output as their destination. */
export async function printingRows<T extends PrintOptions>(
  invocation: Invocation,
  flags: T,
  command: (options: T) => Promise<{ readonly status: string }>,
): Promise<void> {
  const { stdout } = process;
  invocation.progress.leaveNoLines();
  const result = await command({
    ...invocation.options(flags),
    format: invocation.json ? "jsonl" : flags.format,
    terminal: stdout.isTTY ? { width: stdout.columns || 80, color: hasColour(stdout) } : undefined,
    write: (text: string) => invocation.printRows(text),
  });
  await invocation.endRows();
  await invocation.finish(result, () => "");
}
