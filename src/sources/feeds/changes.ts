// A decoded feed is a source of events: each record's own columns, and these.

import { RESERVED_PREFIX } from "../../engine/sql.ts";

/** Text: one of `OPERATIONS`. */
export const OPERATION = `${RESERVED_PREFIX}operation`;
/** When the change was committed, by the source's clock. */
export const CHANGE_TIME = `${RESERVED_PREFIX}change_time`;
/** The change's place in the source's log, from the coarsest part to the finest. A feed uses as many as it needs. */
export const POSITIONS = [1, 2, 3, 4].map((part) => `${RESERVED_PREFIX}position${part}`);
/** Names the change's transaction, so that two with one commit time each keep their last value. Optional. */
export const TRANSACTION = `${RESERVED_PREFIX}transaction`;
/** A list of the record's columns, in lower case, that keep their previous value. They hold NULL. Optional. */
export const KEPT = `${RESERVED_PREFIX}kept`;

/** `copy` is a row of the initial copy. A key change is a `delete` and a `write` at one position. */
export const OPERATIONS = { copy: "r", write: "u", delete: "d", truncate: "t" } as const;

/** No table gains these. */
export const CHANGE_COLUMNS = [OPERATION, CHANGE_TIME, ...POSITIONS, TRANSACTION, KEPT];
