import type { GroupOptions } from "../options/derived.ts";

/** How a table's rows form a history. `copyInit` stores them; other commands need them for other engines' tables. */
export interface TableSettings extends GroupOptions<"table"> {}
