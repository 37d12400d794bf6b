// A row whose cells do not line up with the columns.

import { sameName } from "../../hints.ts";
import { type Rejected, reject } from "../../rejects.ts";
import type { Reader, TextColumn } from "./cells.ts";
import type { GridRow } from "./grid-row.ts";

/** The keys that a row of too few or too many cells may stand for, besides the one that it starts with. */
function hiddenKeys({ cells, fault }: GridRow, width: number, delimiter: string): Rejected["mayHide"] {
  // Its first cell may be the one that is missing.
  if (cells.length < width && fault === undefined) return (_missing, isStored) => !isStored;
  const line = cells.join(delimiter);
  // Where lines have run together, the next one's key ends the last cell of the first.
  const joints = cells.filter((_, index) => index > 0 && index % (width - 1) === 0 && index + width <= cells.length);
  return (missing) =>
    (missing.includes(delimiter) && line.includes(missing)) || joints.some((cell) => cell?.endsWith(missing));
}

/**
 * Rejects the row. Nothing tells where its cells went astray, so only a key that starts it is passed on, and only if a
 * cell follows to show that the key is whole.
 */
export function rejectRagged(
  { hints: { rejects }, cells, file }: Reader,
  row: GridRow,
  columns: readonly (TextColumn | undefined)[],
  { error, delimiter }: Pick<Rejected, "error"> & { readonly delimiter?: string },
): void {
  const mayHide = delimiter === undefined ? undefined : hiddenKeys(row, columns.length, delimiter);
  reject(rejects, { location: file.location, place: row.place, error, record: row.cells, mayHide });
  if (!rejects?.key) return;
  const { key } = rejects;
  const firstOther = columns.findIndex((column) => !key.some((name) => sameName(name, column?.name)));
  const isSure = firstOther > 0 && row.cells.length > firstOther;
  cells.add(file, row.place, isSure ? row.cells.slice(0, firstOther) : []);
}
