import { formatTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import { levelSources } from "../generate/levels.ts";
import type { OpenHistory } from "../history/open.ts";
import { stateAt } from "../history/state.ts";
import type { Config } from "../options/config.ts";
import type { Run } from "../run/run.ts";
import { listInput } from "../sources/input.ts";
import type { SourceListing } from "../sources/list.ts";
import type { CheckOptions } from "./types.ts";

/** The sources that the table should add up to, in load order. Empty if there is nothing to compare with. */
export async function listSources(run: Run, options: CheckOptions, target: OpenHistory): Promise<SourceListing[]> {
  const texts = options.level === undefined ? (options.against ?? []) : loadedAtLevel(run, options.level, target);
  if (texts.length > 0) refuseDerivedHistory(run.config, target);
  const byFiles = new Map<string, SourceListing>();
  for (const text of texts) {
    const listing = await listInput(run, text);
    const files = JSON.stringify(listing.files.map((file) => file.location));
    if (byFiles.has(files)) run.notice(`${listing.location} is listed again, and counts once, as it does for a load.`);
    else byFiles.set(files, listing);
  }
  return [...byFiles.values()];
}

function loadedAtLevel(run: Run, level: number, { table, snapshot }: OpenHistory): string[] {
  const { init, incr } = levelSources(run.config, level);
  const state = stateAt(table.metadata, snapshot);
  if (!state?.definition || state.inputs.length > 1) return [init, incr];
  run.notice(`Only copy_init has run so far, so the table is compared with init${level} alone.`);
  return [init];
}

/** Such sources hold no versions, and to derive them again would only repeat the loader. */
function refuseDerivedHistory(config: Config, { table, snapshot }: OpenHistory): void {
  const state = stateAt(table.metadata, snapshot);
  const name = formatTableName(table.name);
  const loaded = state?.events ? "events" : state?.snapshotAt ? "snapshot" : undefined;
  const kind = loaded ?? config.tables.get(name)?.kind ?? "versions";
  if (kind === "versions") return;
  throw new Scd2Error(
    "usage",
    `${name} is loaded with --kind ${kind}, and only sources of versions can be compared with a table. ` +
      `Check its files and history alone: scd2 check ${name}`,
  );
}
