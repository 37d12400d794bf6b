// A row whose cells do not line up with the columns.

import { sameName } from "../../hints.ts";
import { type Rejected, reject } from "../../rejects.ts";
import type { Reader } from "./cells.ts";
import type { GridRow } from "./grid-row.ts";
import type { TextColumn } from "./text-file.ts";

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

/** Behind other cells the key may have moved, so the cell in its place must be a stored key and the only candidate. */
function movedKeys({ cells }: GridRow, delimiter: string): Rejected["mayHide"] {
  const line = cells.join(delimiter);
  return (missing, isStored) => !isStored || line.includes(missing);
}

/**
 * Rejects the row. Nothing tells where its cells went astray, so only the cells in the key's place are passed on, and
 * only if a cell follows to show that the key is whole.
 */
export function rejectRagged(
  { hints: { rejects }, cells, file }: Reader,
  row: GridRow,
  columns: readonly (TextColumn | undefined)[],
  { error, delimiter }: Pick<Rejected, "error"> & { readonly delimiter?: string },
): void {
  const isKey = columns.map((column) => rejects?.key?.some((name) => sameName(name, column?.name)));
  const end = isKey.lastIndexOf(true) + 1;
  const leads = isKey.slice(0, end).every(Boolean);
  let mayHide: Rejected["mayHide"];
  if (delimiter !== undefined) mayHide = leads ? hiddenKeys(row, columns.length, delimiter) : movedKeys(row, delimiter);
  reject(rejects, { location: file.location, place: row.place, error, record: row.cells, mayHide });
  if (!rejects?.key) return;
  const keyCells = row.cells.map((cell, index) => (isKey[index] ? cell : undefined));
  const isWhole = row.cells.length > end && (end < columns.length || !leads);
  cells.add(file, row.place, isWhole ? keyCells.filter((_, index) => columns[index]) : []);
}
