// What upkeep is due, asked of the code that gives the loads' notices and of maintain's own dry run.
import type { Table } from "../../catalog/table.ts";
import type { EngineContext, Stage } from "../../engine/context.ts";
import { Scd2Error } from "../../errors.ts";
import { tinyPartitions, upkeepDue } from "../../history/advice.ts";
import { kindOf } from "../../history/open.ts";
import type { History } from "../../history/settings.ts";
import { flagProperty } from "../../iceberg/properties.ts";
import { compact, compactEvents } from "../compact.ts";
import { withoutExpired } from "../expire.ts";
import { mergeManifests } from "../manifests.ts";
import { strayFiles } from "../move.ts";
import { masked } from "./masks.ts";
import type { Description } from "./types.ts";

type Upkeep = Description["upkeep"];

const NO_WORK = { movedFiles: 0, dataFiles: 0, deleteFiles: 0, eventFiles: 0, manifests: 0, snapshots: 0 };

export async function upkeepOf(
  run: EngineContext,
  stage: Stage,
  table: Table,
  history: History | undefined,
): Promise<Upkeep> {
  // maintain leaves an events table to the upkeep of its history.
  if (kindOf(table.metadata.properties) === "events") return { notices: [], work: NO_WORK };
  const notices = [upkeepDue(table.metadata)].filter((notice) => notice !== undefined);
  try {
    const tiny = history && (await tinyPartitions(run.storage, table, history));
    return { notices: tiny ? [...notices, tiny] : notices, work: await workOn(run, stage, table) };
  } catch (error) {
    if (!(error instanceof Scd2Error) || error.kind === "service" || error.kind === "internal") throw error;
    return { notices: [...notices, masked(error.message, run.config.secrets)], work: null };
  }
}

async function workOn(run: EngineContext, stage: Stage, table: Table): Promise<Upkeep["work"]> {
  const { name, metadata } = table;
  const { files } = await compact(run, stage, name, true);
  const mayExpire = run.catalog.serverOwns(metadata) !== "all files" && flagProperty(metadata.properties, "gc.enabled");
  const kept = mayExpire
    ? withoutExpired(metadata, { maxAgeMs: undefined, minSnapshots: undefined }, Date.now())
    : metadata;
  return {
    movedFiles: (await strayFiles(run, table)).length,
    dataFiles: files.removed,
    deleteFiles: files.removedDeletes,
    eventFiles: (await compactEvents(run, stage, name, true)).removed,
    manifests: (await mergeManifests(run, name, true)).merged,
    snapshots: metadata.snapshots.length - kept.snapshots.length,
  };
}
