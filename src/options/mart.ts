import { Scd2Error } from "../errors.ts";
import type { Config } from "./config.ts";
import { FILE_PARSERS } from "./file-keys.ts";
import { nearest } from "./suggest.ts";
import { anyText, keysFor, oneOf, type Parser, plain, readAll, type ValuesOf } from "./values.ts";

const MART_PARSERS = {
  table: plain,
  facts: plain,
  factsWhere: anyText,
  factsTimeZone: plain,
  time: plain,
  timeZone: plain,
  partitionColumn: plain,
  partitionTimeZone: plain,
  period: oneOf("day", "month"),
  periodColumn: plain,
  lookup: plain,
  lookupOn: anyText,
  lookupWhere: anyText,
  lookupAt: oneOf("current", "event", "period_end"),
  lookupJoin: oneOf("inner", "left"),
  lookupLatestBy: anyText,
  groupBy: anyText,
  measures: anyText,
  manifest: plain,
  ...FILE_PARSERS,
} satisfies Record<string, Parser<unknown>>;

export type MartSettings = ValuesOf<typeof MART_PARSERS>;

export const MART_KEYS: readonly string[] = keysFor(MART_PARSERS);

export function martSettings(config: Config, name: string): MartSettings {
  const section = config.marts.get(name);
  if (section) return readAll(section, MART_PARSERS);
  const known = [...config.marts.keys()];
  const meant = nearest(name, known, 3);
  const others = known.length > 0 ? `The marts are ${known.join(", ")}.` : "Add one, or name the file with --config.";
  throw new Scd2Error("usage", `The settings have no [mart.${name}]. ${meant ? `Did you mean ${meant}?` : others}`);
}
