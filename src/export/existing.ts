// What --if-exists does with the data that is there.
import { namingDamage } from "../engine/damage.ts";
import { readShapes } from "../engine/footers.ts";
import { required, Scd2Error } from "../errors.ts";
import { findColumn } from "../history/settings.ts";
import { localPathOf } from "../location.ts";
import type { Run } from "../run/run.ts";
import type { TableFile } from "./contents.ts";
import { partitionId } from "./folder-names.ts";
import type { Layout } from "./layout.ts";
import type { IfExists } from "./options.ts";
import type { Partition } from "./partitions.ts";

const REPLACE_ALL = "or remove all of it with --if-exists replace_entire_table.";

export function filesToReplace(
  mode: IfExists,
  data: readonly TableFile[],
  { folders }: Layout,
  partitions: readonly Partition[],
): TableFile[] {
  const written = new Set<string | undefined>(partitions.map(({ values }) => partitionId(folders, values)));
  const replaced = data.filter(
    ({ partition }) =>
      mode === "replace_entire_table" || (mode === "replace_overlapping_partitions" && written.has(partition)),
  );
  const linked = replaced.find((file) => file.linked);
  if (!linked) return replaced;
  throw new Scd2Error(
    "usage",
    `${linked.location} is behind a symbolic link, so it may be another table's. Remove the link, or export elsewhere.`,
  );
}

/** Refuses to mix the export with data that no one table could declare along with it. One file stands for the rest. */
export async function refuseUnlike(run: Run, kept: readonly TableFile[], layout: Layout): Promise<void> {
  if (kept.length === 0) return;
  const misplaced = kept.find((file) => file.partition === undefined);
  if (misplaced) {
    const wanted = layout.folders.map(({ name }) => name).join(", ") || "nothing";
    throw new Scd2Error(
      "usage",
      `The export is partitioned by ${wanted}, unlike ${misplaced.location}. ` +
        `Match the data that is there with --partition-by, ${REPLACE_ALL}`,
    );
  }

  const { location } = kept.reduce((smallest, file) => (file.size < smallest.size ? file : smallest));
  const local = localPathOf(location);
  const path = local ?? run.scratchPath(".parquet");
  if (local === undefined) await run.storage.download(location, path);
  const session = await run.duckdb.session();
  const shapes = await namingDamage(session, [{ path, location }], () => readShapes(session, [path]));
  // Hive has one TIMESTAMP for every form that Parquet has.
  const declared = (type: string): string => type.replace(/^TIMESTAMP.*/, "TIMESTAMP");
  for (const shape of required(shapes.get(path), "a footer").fields) {
    const column = findColumn(layout.stored, shape.name);
    if (!column || shape.kind !== "leaf" || declared(shape.type) === declared(column.sqlType)) continue;
    throw new Scd2Error(
      "usage",
      `The export's column "${column.name}" is ${column.sqlType}, but is ${shape.type} in ${location}. ` +
        `Match the data that is there with a cast in --select, ${REPLACE_ALL}`,
    );
  }
}
