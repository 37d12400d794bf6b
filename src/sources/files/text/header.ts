// Text with no header: the names that --columns gives it, and the sign that it needs them.

import { Scd2Error } from "../../../errors.ts";
import { DEFAULT_COLUMNS } from "../../../history/settings.ts";
import { sameName } from "../../hints.ts";
import type { Reader } from "./cells.ts";
import type { GridRow } from "./grid-row.ts";
import { faultAt } from "./limits.ts";

/** A number, a date, a time, a UUID, a mail address or Hive's NULL. */
const DATUM = /^([-+]?\d[\d\s.,:/TZ+-]*|[\da-fA-F]{8}(-[\da-fA-F]{4,12}){4}|[^\s@]+@[^\s@.]+\.\S+|\\N)$/;

export function checkColumnNames(names: readonly string[]): void {
  const isList = Array.isArray(names) && names.length > 0 && names.every((name) => String(name).trim() !== "");
  if (!isList) throw new Scd2Error("usage", "--columns takes a list of names, one for each cell of a line.");
  const twin = names.find((name, index) => names.findIndex((other) => sameName(name, other)) < index);
  if (twin !== undefined)
    throw new Scd2Error("usage", `--columns has "${twin}" twice, in any letter case. Rename one.`);
}

function spells({ cells }: GridRow, names: readonly string[]): boolean {
  return names.every((name, index) => sameName(name, cells[index]?.trim()));
}

/** Whether a file that is given its names starts with a header all the same. `head` is its first rows. */
export function startsWithHeader({ hints, file }: Reader, head: readonly GridRow[], names: readonly string[]): boolean {
  const [first] = head;
  if (!first) return false;
  if (hints.options?.headerRow !== undefined || spells(first, names)) return true;
  const later = names.length > 1 ? head.find((row) => spells(row, names)) : undefined;
  if (later) {
    const remedy = `Add --header-row ${later.place} to skip what stands above it, or delete it.`;
    throw faultAt(file.location, file.unit, later.place, `is a header. ${remedy}`);
  }
  const { place, cells } = first;
  const texts = cells.map((cell) => cell?.trim());
  const named = names.filter((name) => texts.some((text) => sameName(name, text))).length;
  if (named < 2 || named < names.length / 2) return false;
  const remedy = `Leave out --columns to use it, or add --header-row ${place} to replace it.`;
  throw faultAt(file.location, file.unit, place, `is a header, and differs from --columns. ${remedy}`);
}

/** A header may well name years or days, so this is no refusal. The key that it then lacks is one. */
export function noticeDataAsHeader({ hints, file, notice }: Reader, { place, cells }: GridRow): void {
  const { fields = [], options = {} } = hints;
  if (options.headerRow !== undefined) return;
  const known = [...fields.map(({ name }) => name), ...(hints.key ?? options.key ?? DEFAULT_COLUMNS.key)];
  const texts = cells.flatMap((cell) => cell?.trim() ?? []);
  if (texts.some((text) => known.some((name) => sameName(name, text)))) return;
  // Beside a table, having none of its names is sign enough.
  if (fields.length === 0 && !texts.some((text) => DATUM.test(text))) return;
  notice(
    `The file ${file.location}, line ${place}, looks like data, and is taken for the header. ` +
      "If the file has none, name its columns with --columns A,B.",
  );
}
