import { escapeControls, type Paint, pad, shorten, widthOf } from "../text.ts";

const GAP = "  ";
/** Wide enough for any id, date or timestamp, which are useless when cut. */
const NEVER_CUT_WIDTH = 32;

interface GridColumn {
  readonly name: string;
  readonly align?: "left" | "right";
}

/** Aligned columns under a header, for people to read. Long cells are cut, with an ellipsis, to get near `width`. */
export function drawGrid(
  columns: readonly GridColumn[],
  rows: readonly (readonly (string | null)[])[],
  { width = Number.POSITIVE_INFINITY, paint }: { readonly width?: number; readonly paint: Paint },
): string {
  const header = columns.map((column) => escapeControls(column.name));
  const body = rows.map((row) => row.map((cell) => (cell === null ? null : escapeControls(cell))));
  const natural = header.map((name, index) =>
    body.reduce((widest, row) => Math.max(widest, widthOf(row[index] ?? "NULL")), widthOf(name)),
  );
  const widths = fitWidths(natural, width - GAP.length * (columns.length - 1));

  function line(cells: readonly (string | null)[]): string {
    const padded = widths.map((cellWidth, index) => {
      const cell = cells[index] ?? null;
      const text = pad(shorten(cell ?? "NULL", cellWidth), cellWidth, columns[index]?.align);
      return cell === null ? paint("dim", text) : text;
    });
    return padded.join(GAP).trimEnd();
  }

  const rule = widths.map((cellWidth) => "─".repeat(cellWidth)).join(GAP);
  return `${[paint("bold", line(header)), paint("dim", rule), ...body.map(line)].join("\n")}\n`;
}

function fitWidths(natural: readonly number[], available: number): number[] {
  const capped = (cap: number): number[] => natural.map((width) => Math.min(width, cap));
  let cap = Math.max(NEVER_CUT_WIDTH, Math.min(available, Math.max(...natural)));
  while (cap > NEVER_CUT_WIDTH && capped(cap).reduce((sum, width) => sum + width, 0) > available) cap--;
  return capped(cap);
}
