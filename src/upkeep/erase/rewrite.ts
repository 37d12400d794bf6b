// Takes the keys out of one snapshot's files.
import type { Change } from "../../catalog/commit.ts";
import { sumOf } from "../../collections.ts";
import { rewriteFiles } from "../../engine/duckdb/rewrite.ts";
import { withUploads } from "../../engine/duckdb/uploads.ts";
import { nameList } from "../../engine/sql.ts";
import type { WriteTarget } from "../../engine/target.ts";
import { required, Scd2Error } from "../../errors.ts";
import { mayHoldLiveFiles, readManifestList } from "../../iceberg/manifest-list.ts";
import { readManifests } from "../../iceberg/manifest-reader.ts";
import { planFiles } from "../../iceberg/scan.ts";
import type { DataFile, ScanFile, Snapshot } from "../../iceberg/types.ts";
import type { Run } from "../../run/run.ts";
import { danglingDeletes } from "../compaction-plan.ts";
import { mayHold, type Probe } from "./probe.ts";

export interface RewritePlan {
  readonly target: WriteTarget;
  readonly holdsKey: boolean;
  /** The data files that hold a key, or whose delete files may. */
  readonly holders: readonly ScanFile[];
  /** Those of them that have other rows too, and how many in all. */
  readonly inputs: readonly ScanFile[];
  readonly remaining: number;
  /** The live rows that have a key. */
  readonly erased: number;
  /** The delete files that apply to no other data file. */
  readonly deletes: readonly DataFile[];
}

export async function planRewrite(
  run: Run,
  probe: Probe,
  target: WriteTarget,
  snapshot: Snapshot | undefined,
): Promise<RewritePlan> {
  const { metadata } = target;
  const files = await planFiles(run.storage, metadata, snapshot);
  const manifests = (await readManifestList(run.storage, snapshot)).filter(
    (manifest) => manifest.content === 1 && mayHoldLiveFiles(manifest),
  );
  const deletes = (await readManifests(run.storage, metadata, manifests)).flat().map(({ file }) => file);
  await probe.examine(metadata, [...files.map(({ file }) => file), ...deletes]);
  // A file that is lost or damaged fails when its rows are counted.
  const isSuspect = ({ file_path }: DataFile): boolean =>
    mayHold(probe.verdictOn(file_path)) || probe.verdictOn(file_path) === "missing";
  // An equality delete may name a row by any of its values, so none stays.
  const isHolder = (each: ScanFile): boolean => !!each.equalityDeletes || [each.file, ...each.deletes].some(isSuspect);
  const holders = files.filter(isHolder);
  const counts = await probe.countLive(metadata, holders);
  return {
    target,
    holdsKey: [...files.map(({ file }) => file), ...deletes].some(isSuspect),
    holders,
    inputs: holders.filter((_, index) => counts[index]?.live !== counts[index]?.erased),
    remaining: sumOf(counts, ({ live, erased }) => live - erased),
    erased: sumOf(counts, ({ erased }) => erased),
    deletes: danglingDeletes(
      deletes,
      files.filter((each) => !isHolder(each)),
    ),
  };
}

/** Writes each holder's other rows to a file of its own, and runs the commit of that change. */
export function rewriteWithout<T>(
  run: Run,
  probe: Probe,
  stageName: string,
  { target, holders, inputs, remaining, deletes }: RewritePlan,
  commit: (change: Pick<Change, "added" | "removed" | "traceless">) => Promise<T>,
): Promise<T> {
  const { fields, select, count } = probe.keys;
  // An events table has its history's names as of the last load.
  const stored = fields.map(({ id }) =>
    required(
      target.schema.fields.find((field) => field.id === id),
      "a key column",
    ),
  );
  const withoutKeys = {
    select: `SELECT * FROM (SELECT ${nameList(fields)} FROM (${select})) AS erased(${nameList(stored)})`,
    columns: nameList(stored),
    count,
  };
  return withUploads(run, target.metadata, async (uploads) => {
    const groups = inputs.map((each) => [each]);
    const added = await run.stage(stageName, async (stage) => {
      await rewriteFiles(run, stage, { target, groups, withoutKeys }, uploads);
      return uploads.finished();
    });
    const written = sumOf(added, (file) => file.record_count);
    if (written !== remaining) {
      throw new Scd2Error(
        "refused",
        `The files that hold the keys have ${written} other rows, where the manifests say ${remaining}. ` +
          "They were left as they are. Run scd2 check to find the damaged file.",
      );
    }
    for (const file of added) probe.record(file.file_path, 0);
    return commit({ added, removed: [...holders.map(({ file }) => file), ...deletes], traceless: true });
  });
}
