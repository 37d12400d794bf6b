import { createHash } from "node:crypto";
import type { TableName } from "../catalog/catalog.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import { levelSources, levelTable } from "../generate/levels.ts";
import { withFallback } from "../history/settings.ts";
import type { LoadState } from "../history/state.ts";
import { ENTRIES, fingerprinted } from "../options/derived.ts";
import { OPTIONS } from "../options/table.ts";
import type { Run } from "../run/run.ts";
import { feedNamed } from "../sources/feeds/feeds.ts";
import { withChangePresets } from "../sources/feeds/presets.ts";
import { listInput, TABLE_PREFIX } from "../sources/input.ts";
import type { SourceListing } from "../sources/list.ts";
import { STDIN } from "../sources/stdin.ts";
import type { LoadOptions } from "./options.ts";

export interface Request {
  readonly name: TableName;
  /** From `loadOptions`. */
  readonly options: LoadOptions;
  readonly listing: SourceListing;
  /** The same for the same files, read with the same options. Undefined for an input that is never skipped. */
  readonly fingerprint: string | undefined;
  /** Adds to the state that an attempt is about to commit. */
  amendState?(state: LoadState): LoadState;
}

export function fingerprintOf({ files }: SourceListing, options: LoadOptions): string {
  // Tables store these: a later release must compute the same for the same input.
  const input = { files: files.map((file) => [file.location, file.size, file.version]), ...fingerprinted(options) };
  return createHash("sha256").update(JSON.stringify(input)).digest("base64url").slice(0, 12);
}

function checkChoice(name: "kind" | "mode", value: string | undefined): void {
  const { choices = [] } = OPTIONS[name].type;
  if (value === undefined || choices.includes(value)) return;
  throw new Scd2Error("usage", `The ${name} "${value}" is unknown. Give ${choices.join(" or ")}.`);
}

function namesIn(run: Run, { level, table, from }: LoadOptions, sample: "init" | "incr"): [string, string] {
  if (level === undefined && table !== undefined && from !== undefined) return [table, from];
  if (level !== undefined && table === undefined && from === undefined) {
    return [levelTable(level), levelSources(run.config, level)[sample]];
  }
  throw new Scd2Error("usage", "Give either a table and --from SOURCE, or -l LEVEL alone.");
}

function withImpliedKind(options: LoadOptions): LoadOptions {
  return options.feed === undefined ? options : { ...options, kind: options.kind ?? "events" };
}

/** The given options over the table's defaults from the settings file, without the defaults of other kinds. */
export function loadOptions(run: Run, name: TableName, given: LoadOptions): LoadOptions {
  const options = withFallback(
    withImpliedKind(given),
    withImpliedKind(run.config.tables.get(formatTableName(name)) ?? {}),
  );
  const { kind = "versions" } = options;
  checkChoice("kind", kind);
  checkChoice("mode", options.mode);
  for (const { name: option, flag, kinds, idleElsewhere } of ENTRIES) {
    if (!kinds || kinds.includes(kind) || idleElsewhere) continue;
    if (![undefined, false].includes(Reflect.get(given, option))) {
      throw new Scd2Error("usage", `${flag} is for --kind ${kinds.join(" or ")}, and this load's kind is ${kind}.`);
    }
    Reflect.deleteProperty(options, option);
  }
  if (options.at !== undefined && options.atColumn !== undefined) {
    throw new Scd2Error("usage", "--at and --at-column both date the snapshot. Give one, here and in the settings.");
  }
  if (options.feed !== undefined) return withChangePresets(options, feedNamed(options.feed).positions);
  if (kind === "events" && options.time === undefined) {
    throw new Scd2Error("usage", "Events need --time COLUMN: the source column that says when each happened.");
  }
  return options;
}

/** A snapshot without a time is of now. */
export function timed(options: LoadOptions): LoadOptions {
  if (options.kind !== "snapshot" || options.atColumn !== undefined) return options;
  return { ...options, at: options.at ?? new Date().toISOString() };
}

/** Whether the state remembers this input. */
export function isLoaded({ fingerprint, listing, options }: Request, { inputs, untracked }: LoadState): boolean {
  if (fingerprint === undefined) return false;
  // Format 2 recorded an empty list like none, which it equals while the table has never had untracked columns.
  const clearsNothing = options.untracked?.length === 0 && untracked === undefined;
  return (
    inputs.includes(fingerprint) ||
    (clearsNothing && inputs.includes(fingerprintOf(listing, { ...options, untracked: undefined })))
  );
}

/** Works out the table and lists the source. */
export async function readRequest(run: Run, given: LoadOptions, sample: "init" | "incr"): Promise<Request> {
  const [table, from] = namesIn(run, given, sample);
  const name = parseTableName(table, run.config.catalog.namespace);
  const asked = loadOptions(run, name, given);
  const remedy = given.level === undefined ? undefined : `Make it with: scd2 generate -l ${given.level}`;
  const listing = await listInput(run, from, remedy);
  // The table's own rows have been through its settings' filter and select list once.
  const isOwn = listing.location === TABLE_PREFIX + formatTableName(name);
  const options = isOwn ? { ...asked, where: given.where, select: given.select } : asked;
  // Piped in, a snapshot of now has only its bytes to be known by, and a later state may equal an earlier one.
  const isOfNow = from === STDIN && options.kind === "snapshot" && (options.at ?? options.atColumn) === undefined;
  return { name, options, listing, fingerprint: isOfNow ? undefined : fingerprintOf(listing, options) };
}
