import { Scd2Error } from "../errors.ts";
import { drawGrid } from "../query/grid.ts";
import { escapeControls, type Paint, painter, shellWord } from "../text.ts";

/** The reader of standard output left, as `head` does. That is no failure. */
export class OutputClosed extends Error {}

// Failed writes are dealt with through their callbacks. Without a listener they would also crash the process.
process.stdout.on("error", () => {});
process.stderr.on("error", () => {});

/** Settles once the text has been taken, which holds a fast writer back. */
export function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error?: NodeJS.ErrnoException | null) => {
      if (!error) resolve();
      else if (error.code === "EPIPE" || error.code === "ERR_STREAM_DESTROYED") reject(new OutputClosed());
      else reject(new Scd2Error("service", `Cannot write the output (${error.message}). It is incomplete.`));
    });
  });
}

/** One line of JSON that is also safe on a terminal. */
export function toJson(value: object): string {
  return escapeControls(JSON.stringify(value, (_key, item) => (typeof item === "bigint" ? String(item) : item)));
}

export function isTerminal(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== "dumb";
}

export function hasColour(stream: NodeJS.WriteStream): boolean {
  return isTerminal(stream) && !process.env.NO_COLOR;
}

export const paint: Paint = painter(hasColour(process.stdout));
export const paintStderr: Paint = painter(hasColour(process.stderr));

export { formatBytes } from "../text.ts";

export function formatSeconds(seconds: number): string {
  return `${seconds.toFixed(seconds < 10 ? 2 : 1)} s`;
}

/** An ISO time in UTC, to the second. */
export function formatTime(iso: string): string {
  return iso.slice(0, 19).replace("T", " ");
}

/** A command to paste into a shell. It names the same settings file, or it would go to another catalog. */
export function commandLine(text: string, config: string | undefined): string {
  // Under `npm run` or npx in a checkout, scd2 is not on the path.
  const launcher = process.env.npm_command === undefined ? "scd2" : "npx scd2";
  return escapeControls(`${launcher} ${text}${config === undefined ? "" : ` --config ${shellWord(config)}`}`);
}

/** Figures are aligned to the right. By default, every column but the first holds them. */
export function grid(
  header: readonly string[],
  rows: readonly string[][],
  isFigure = (index: number): boolean => index > 0,
): string {
  const columns = header.map((name, index) => ({ name, align: isFigure(index) ? ("right" as const) : undefined }));
  return drawGrid(columns, rows, { paint });
}
