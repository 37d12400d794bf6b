import { loadTable, positionOf, type Table, type TablePosition } from "../../catalog/table.ts";
import { formatTableName, parseTableName } from "../../catalog/table-name.ts";
import { Scd2Error } from "../../errors.ts";
import { historyOf } from "../../history/open.ts";
import { currentState } from "../../history/state.ts";
import { dataFolder, metadataFolder } from "../../iceberg/properties.ts";
import { canonical, holds, s3AddressOf } from "../../location.ts";
import type { OptionsOf } from "../../options/derived.ts";
import type { CommonOptions, StageReport } from "../../run/options.ts";
import type { Run } from "../../run/run.ts";
import { withRun } from "../../run/with-run.ts";
import { counted } from "../../text.ts";
import { removeEmptyFolders } from "../delete-files.ts";
import { onLatest } from "../table.ts";
import { commitErasure } from "./commit.ts";
import { readKeys } from "./keys.ts";
import { Probe } from "./probe.ts";
import { isLeft, type Survey, survey } from "./survey.ts";

export interface EraseOptions extends OptionsOf<"erase">, CommonOptions {}

/** It holds counts, and never a key. */
export interface EraseResult extends TablePosition {
  /** `unchanged`: no file has anything of the keys. */
  readonly status: "committed" | "unchanged" | "dry-run";
  /** `found`: in the files that were searched. Earlier snapshots are not, once a current file holds a key. */
  readonly keys: { readonly given: number; readonly found: number };
  /** The versions and the events that the keys had. */
  readonly rows: { readonly deleted: number; readonly events: number };
  /** `rewritten`: the current data files that held a key. A dry run counts no `deleted` ones. */
  readonly files: { readonly rewritten: number; readonly deleted: number };
  /** The history's snapshots that can be read no more. */
  readonly expired: { readonly snapshots: number };
  /** Where the keys may still be, in words. */
  readonly unreached: readonly string[];
  readonly stages: readonly StageReport[];
}

/** Each round ends in a search that must find nothing. Only another writer can put something there. */
const MAX_ROUNDS = 5;

/** Removes keys for good: from a history, its events, every earlier snapshot and every file. */
export function erase(options: EraseOptions): Promise<EraseResult> {
  return withRun("erase", options, async (run) => {
    if ((options.id === undefined) === (options.from === undefined)) {
      throw new Scd2Error("usage", "Name the keys with --id, or a file of them with --from. Give one of the two.");
    }
    if (options.id !== undefined && (options.where ?? options.select) !== undefined) {
      throw new Scd2Error("usage", "A key is erased whole: --where and --select only shape the source of --from.");
    }
    const name = parseTableName(options.table, run.config.catalog.namespace);
    const first = historyOf(run.config, await loadTable(run, name), options);
    const keys = await run.stage("read", () => readKeys(run, first.history, options));
    const probe = new Probe(run, keys);
    const totals = { deleted: 0, events: 0, rewritten: 0, files: 0, snapshots: 0 };
    let rounds = 0;

    /** Undefined if there is nothing to erase. */
    async function attempt(table: Table): Promise<{ found: Survey; finish?: () => Promise<number> } | undefined> {
      const { history } = historyOf(run.config, table, options);
      if (JSON.stringify(history.key) !== JSON.stringify(first.history.key)) {
        throw new Scd2Error(
          "service",
          `Another writer changed the key of ${formatTableName(name)}. Run the command again.`,
        );
      }
      const found = await run.stage(rounds === 0 ? "search" : "verify", async () => {
        const found = await survey(run, probe, table, history);
        const tables = [found.history, ...found.companions];
        // An unreadable orphan that appears later is a file that a running load is writing.
        const isDoubtful = rounds === 0 && tables.some((each) => each.hasOpaqueOrphans);
        if (isDoubtful || (await isLeft(run, probe, found))) return found;
        if (!options.dryRun) for (const each of tables) await removeEmptyFolders(dataFolder(each.table.metadata));
        return undefined;
      });
      if (!found) return undefined;
      if (rounds === MAX_ROUNDS) {
        throw new Scd2Error(
          "service",
          `Another writer keeps bringing a key back into ${formatTableName(name)}. Take it out of that writer's ` +
            "source, and run the command again.",
        );
      }
      if (rounds === 0) run.notice(timeTravelNotice(found));
      return { found, finish: options.dryRun ? undefined : await commitErasure(run, probe, found, history) };
    }

    while (keys.count > 0) {
      const round = await onLatest(run, name, attempt);
      if (!round) break;
      const { history, events } = round.found;
      totals.deleted += history.plan.erased;
      totals.events += events?.plan.erased ?? 0;
      totals.rewritten += history.plan.holders.length + (events?.plan.holders.length ?? 0);
      totals.snapshots += expiring(round.found);
      if (!round.finish) break;
      totals.files += await run.stage("delete files", round.finish);
      rounds += 1;
    }

    const table = await loadTable(run, name);
    return {
      status: options.dryRun ? "dry-run" : rounds > 0 ? "committed" : "unchanged",
      ...positionOf(table),
      keys: { given: keys.count, found: probe.found.size },
      rows: { deleted: totals.deleted, events: totals.events },
      files: { rewritten: totals.rewritten, deleted: totals.files },
      expired: { snapshots: totals.snapshots },
      unreached: unreachedBy(run, table),
      stages: run.stages(),
    };
  });
}

function expiring({ history: { table, pins } }: Survey): number {
  return table.metadata.snapshots.length - new Set(pins.map(({ snapshot }) => snapshot)).size;
}

function timeTravelNotice(found: Survey): string {
  const name = formatTableName(found.history.table.name);
  const kept = found.history.pins.map(({ owner }) => ` It keeps ${owner}, which holds none of the keys.`);
  return (
    `Erasing ends time travel and rollback to the ${counted(expiring(found), "snapshot")} that ${name} has so far.` +
    kept.join("")
  );
}

function unreachedBy({ catalog, config }: Run, { metadata }: Table): string[] {
  const owned = catalog.serverOwns(metadata);
  const marks = Object.values(currentState(metadata)?.marks ?? {});
  const elsewhere = [dataFolder(metadata), metadataFolder(metadata)].filter(
    (folder) => !["data", "metadata"].some((own) => holds(`${canonical(metadata.location)}/${own}`, canonical(folder))),
  );
  return [
    "the sources: one that sends a key again brings it back",
    "exports, marts and other copies of the table",
    `refused-row files and the logs of other commands, in ${config.logDir}`,
    s3AddressOf(metadata.location) ? "earlier versions of objects, if the bucket is versioned, and backups" : "backups",
    ...(marks.some(({ log }) => !log) ? ["a pull's high-water mark, if it is a value of such a row"] : []),
    ...marks.flatMap(({ log }) =>
      log ? `changes that wait in the slot ${log.slot}: they bring a key back, so pull, and then erase again` : [],
    ),
    ...elsewhere.map((folder) => `files that killed loads left in ${folder}`),
    ...(owned === "metadata files"
      ? ["earlier metadata files, which the catalog's server owns; they hold no rows"]
      : []),
    ...(owned === "all files" ? ["every file that held a key, until the catalog's server deletes it"] : []),
  ];
}
