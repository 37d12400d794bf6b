// The load options that make a decoded feed a source of events.

import { quoteText } from "../../engine/sql.ts";
import { Scd2Error } from "../../errors.ts";
import type { LoadDefaults } from "../../options/derived.ts";
import { CHANGE_TIME, OPERATION, OPERATIONS, POSITIONS } from "./changes.ts";

type Presets = Pick<LoadDefaults, "kind" | "time" | "orderBy" | "deleteWhen" | "truncateWhen">;

/** Whether the events have their places in a log, whose order outranks the clock. */
export function followsLog({ orderBy }: Pick<Presets, "orderBy">): boolean {
  return [orderBy].flat()[0] === POSITIONS[0];
}

/** The line break ends a trailing comment. */
function either(operation: string, own: string | undefined): string {
  const preset = `${OPERATION} = ${quoteText(operation)}`;
  return own === undefined ? preset : `${preset} OR (${own}\n)`;
}

/** The user's `time` replaces the feed's, and the user's conditions add to the feed's. */
export function withChangePresets<Options extends Presets>(options: Options, positions: number): Options {
  if (followsLog(options)) return options;
  if ([options.orderBy ?? []].flat().length > 0) {
    throw new Scd2Error("usage", "A change feed is ordered by its log. Take out --order-by, or the setting order_by.");
  }
  return {
    ...options,
    kind: "events",
    time: options.time ?? CHANGE_TIME,
    orderBy: POSITIONS.slice(0, positions),
    deleteWhen: either(OPERATIONS.delete, options.deleteWhen),
    truncateWhen: either(OPERATIONS.truncate, options.truncateWhen),
  };
}
