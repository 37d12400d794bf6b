import { FILE_PARSERS } from "./file-keys.ts";
import type { Section } from "./settings.ts";
import * as values from "./values.ts";
import { type Parser, readAll, type ValuesOf } from "./values.ts";

/** The table settings and load options that a section may hold, named as in the library. */
const LOAD_PARSERS = {
  key: values.names,
  validFrom: values.plain,
  validTo: values.plain,
  openEnd: values.plain,
  endBound: values.oneOf("inclusive", "exclusive"),
  timeZone: values.plain,
  kind: values.oneOf("versions", "snapshot", "events"),
  mode: values.oneOf("copy-on-write", "merge-on-read"),
  partitioning: values.plain,
  at: values.plain,
  time: values.plain,
  orderBy: values.names,
  deleteWhen: values.anyText,
  drop: values.names,
  untracked: values.namesOrNone,
  keepMissing: values.flag,
  allowMassClose: values.flag,
  allowReopen: values.flag,
  fillMissing: values.flag,
  ...FILE_PARSERS,
} satisfies Record<string, Parser<unknown>>;

export type LoadDefaults = ValuesOf<typeof LOAD_PARSERS>;

export const LOAD_KEYS: readonly string[] = values.keysFor(LOAD_PARSERS);

export function loadDefaults(section: Section): LoadDefaults {
  return readAll(section, LOAD_PARSERS);
}
