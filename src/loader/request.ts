import { createHash } from "node:crypto";
import type { TableName } from "../catalog/catalog.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import { levelSources, levelTable } from "../generate/levels.ts";
import { withFallback } from "../history/settings.ts";
import type { Run } from "../run/run.ts";
import { listSource, type SourceListing } from "../sources/list.ts";
import type { LoadOptions } from "./options.ts";

export interface Request {
  readonly name: TableName;
  /** With the table's defaults from the settings file. */
  readonly options: LoadOptions;
  readonly listing: SourceListing;
  /** The same for the same files, read with the same options. */
  readonly fingerprint: string;
}

function fingerprintOf({ files }: SourceListing, options: LoadOptions): string {
  // Tables store these: a later release must compute the same for the same input.
  const input = {
    files: files.map((file) => [file.location, file.size, file.version]),
    deleteWhen: options.deleteWhen,
    drop: options.drop?.length ? options.drop.map((name) => name.toLowerCase()).sort() : undefined,
    allowReopen: options.allowReopen || undefined,
  };
  return createHash("sha256").update(JSON.stringify(input)).digest("base64url").slice(0, 12);
}

function checkChoice(name: string, value: string | undefined, choices: readonly string[]): void {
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

/** Works out the table and lists the source. */
export async function readRequest(run: Run, given: LoadOptions, sample: "init" | "incr"): Promise<Request> {
  const [table, from] = namesIn(run, given, sample);
  const name = parseTableName(table, run.config.catalog.namespace);
  const options = withFallback(given, run.config.tables.get(formatTableName(name)));
  checkChoice("kind", options.kind, ["versions"]);
  checkChoice("mode", options.mode, ["copy-on-write", "merge-on-read"]);
  const remedy = given.level === undefined ? undefined : `Make it with: scd2 generate -l ${given.level}`;
  const listing = await listSource(run.storage, from, remedy);
  return { name, options, listing, fingerprint: fingerprintOf(listing, options) };
}
