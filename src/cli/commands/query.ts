import { drawGrid } from "../../query/grid.ts";
import type { PrintOptions } from "../../query/options.ts";
import type { ShowOptions } from "../../query/show.ts";
import type { SqlOptions } from "../../query/sql.ts";
import type { TablesResult } from "../../query/tables.ts";
import type { CommonOptions } from "../../run/options.ts";
import { formatCount } from "../../text.ts";
import type { Invocation } from "../invocation.ts";
import { formatBytes, formatTime, hasColour, paint } from "../output.ts";

export async function runShow(options: Omit<ShowOptions, "write">, invocation: Invocation): Promise<void> {
  const { show } = await import("../../query/show.ts");
  await printRows(invocation, options, show);
}

export async function runSql(options: Omit<SqlOptions, "write">, invocation: Invocation): Promise<void> {
  const { sql } = await import("../../query/sql.ts");
  await printRows(invocation, options, sql);
}

export async function runTables(options: CommonOptions, invocation: Invocation): Promise<void> {
  const { tables } = await import("../../query/tables.ts");
  invocation.progress.leaveNoLines();
  await invocation.finish(await tables(options), describeTables);
}

/** Runs a command that prints rows, with standard output as their destination. */
async function printRows<T extends Omit<PrintOptions, "write">>(
  invocation: Invocation,
  options: T,
  command: (options: T & PrintOptions) => Promise<{ readonly status: string }>,
): Promise<void> {
  const { stdout } = process;
  invocation.progress.leaveNoLines();
  const result = await command({
    ...options,
    format: invocation.json ? "jsonl" : options.format,
    terminal: stdout.isTTY ? { width: stdout.columns || 80, color: hasColour(stdout) } : undefined,
    write: (text: string) => invocation.printRows(text),
  });
  await invocation.endRows();
  await invocation.finish(result, () => "");
}

function describeTables({ tables }: TablesResult): string {
  if (tables.length === 0) return "The catalog has no tables. Create one with scd2 copy_init, or run scd2 demo.\n";
  const figures = ["rows", "files", "size"].map((name) => ({ name, align: "right" as const }));
  return drawGrid(
    [{ name: "table" }, ...figures, { name: "last commit (UTC)" }, { name: "kind" }],
    tables.map(({ table, kind, eventsOf, rows, files, bytes, committedAt }) => [
      table,
      rows === null ? "" : formatCount(rows),
      files === null ? "" : formatCount(files),
      bytes === null ? "" : formatBytes(bytes),
      committedAt === null ? "" : formatTime(committedAt),
      eventsOf === null ? (kind ?? "") : `events of ${eventsOf}`,
    ]),
    { paint },
  );
}
