import { Scd2Error } from "../../errors.ts";
import type { ReadSettings } from "../../options/pull.ts";
import type { Column } from "./database.ts";

/** A statement that meets a value which cannot be stored fails with this, the column's number, a colon and the value. */
export const MISFIT = "scd2-misfit";

/** The refusal that a failed statement's message stands for, if any. */
export function misfitIn(message: string, columns: readonly Column[], settings: ReadSettings): Scd2Error | undefined {
  const [, index, value] = new RegExp(`^(?:Invalid Input Error: )?${MISFIT} (\\d+): ?(.*)`).exec(message) ?? [];
  const column = columns[Number(index)];
  if (!column) return undefined;
  return new Scd2Error(
    "refused",
    `The column "${column.name}" (${column.type.name}) of ${settings.section} has ` +
      `${value ? `the value ${value}, which` : "a value that"} cannot be stored exactly. ${column.type.limits}.`,
  );
}
