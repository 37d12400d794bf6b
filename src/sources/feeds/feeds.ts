import { Scd2Error } from "../../errors.ts";
import type { ValueOf } from "../../options/derived.ts";
import { debezium } from "./debezium/feed.ts";
import { delta } from "./delta/feed.ts";
import { dms } from "./dms/feed.ts";
import type { Feed } from "./feed.ts";

const FEEDS: { readonly [Name in ValueOf<"feed">]: Feed } = {
  debezium,
  dms,
  delta,
};

export function feedNamed(name: ValueOf<"feed">): Feed {
  const feed = Object.hasOwn(FEEDS, name) ? FEEDS[name] : undefined;
  if (feed) return feed;
  throw new Scd2Error("usage", `The feed "${name}" is unknown. Give ${Object.keys(FEEDS).join(" or ")}.`);
}
