import type { Run } from "../run/run.ts";
import { feedNamed } from "./feeds/feeds.ts";
import type { SourceHints } from "./hints.ts";
import { openInput } from "./input.ts";
import type { SourceListing } from "./list.ts";
import type { Source } from "./open.ts";

/** A source as a load's other options see it. */
export function openShaped(run: Run, listing: SourceListing, hints: SourceHints): Promise<Source> {
  const feed = hints.options?.feed;
  return feed === undefined ? openInput(run, listing, hints) : feedNamed(feed).open(run, listing, hints);
}
