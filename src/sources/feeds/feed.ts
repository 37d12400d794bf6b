// A feed is a preset of load options and a decoding step. The loader sees an ordinary source of events.

import type { Run } from "../../run/run.ts";
import type { SourceHints } from "../hints.ts";
import type { SourceListing } from "../list.ts";
import type { Source } from "../open.ts";

export interface Feed {
  /** How many of `POSITIONS` its events have. Tables store them, so it never changes. */
  readonly positions: number;
  /** The records that meet `--where`, which sees them undecoded, with the columns of changes.ts beside their own. */
  open(run: Run, listing: SourceListing, hints: SourceHints): Promise<Source>;
}
