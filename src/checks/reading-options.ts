import { formatTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import type { OpenHistory } from "../history/open.ts";
import { withFallback } from "../history/settings.ts";
import { stateAt } from "../history/state.ts";
import type { Config } from "../options/config.ts";
import { entriesOf, type LoadDefaults, type OptionValues } from "../options/derived.ts";
import { OPTIONS } from "../options/table.ts";
import type { CheckOptions } from "./types.ts";

type Kind = NonNullable<LoadDefaults["kind"]>;

/** `kind` is that of the last source. Snapshots may come before events. */
export interface ReadingOptions extends LoadDefaults {
  readonly kind: Kind;
  readonly flags: CheckOptions;
}

/** The flags over `[table.NAME]`. The table knows its kind better than that section, which is of the next load. */
export function readingOptions(config: Config, { table, snapshot }: OpenHistory, given: CheckOptions): ReadingOptions {
  const name = formatTableName(table.name);
  const state = stateAt(table.metadata, snapshot);
  const options = withFallback<LoadDefaults>(given, config.tables.get(name));
  const loaded = state?.events ? "events" : state?.snapshotAt ? "snapshot" : undefined;
  const kind = given.kind ?? loaded ?? options.kind ?? (options.feed ? "events" : "versions");
  const { choices = [] } = OPTIONS.kind.type;
  if (!choices.includes(kind)) {
    throw new Scd2Error("usage", `The kind "${kind}" is unknown. Give ${choices.join(" or ")}.`);
  }
  const flags: OptionValues = given;
  const read: readonly Kind[] = kind === "events" ? ["snapshot", "events"] : [kind];
  for (const { name: option, flag, kinds } of entriesOf("check")) {
    if (!kinds || kinds.some((each) => read.includes(each)) || !flags[option]) continue;
    throw new Scd2Error("usage", `${flag} is for --kind ${kinds.join(" or ")}, and the kind of ${name} is ${kind}.`);
  }
  const followed = OPTIONS.feed.type.choices?.find((each) => each === state?.events?.log?.feed);
  const feed = options.feed ?? (followed as LoadDefaults["feed"]);
  // A fixed `at` in the settings cannot date several sources, and a record that is left out proves nothing.
  return { ...options, kind, feed, at: given.at, maxRejects: undefined, flags: given };
}

/** Without the options of other kinds. */
export function optionsFor(kind: Kind, options: LoadDefaults): LoadDefaults {
  const others = entriesOf("check").filter(({ kinds }) => kinds && !kinds.includes(kind));
  return { ...options, ...Object.fromEntries(others.map(({ name }) => [name, undefined])), kind };
}
