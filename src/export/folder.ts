import { positionOf } from "../catalog/table.ts";
import { asInvalidSetting } from "../engine/session.ts";
import { Scd2Error } from "../errors.ts";
import type { Selection } from "../query/selection.ts";
import type { Run } from "../run/run.ts";
import { counted } from "../text.ts";
import { type Contents, filesToReplace, listFolder, refuseUnlike, sortOut, type TableFile } from "./contents.ts";
import { hiveStatements } from "./ddl.ts";
import { openDestination, refuseOtherTables } from "./destination.ts";
import { layoutOf } from "./layout.ts";
import { type ExportOptions, type ExportResult, fileFormatOf, type IfExists, NOTHING_EXPORTED } from "./options.ts";
import { findPartitions, rowsIn, warnOfManyValues } from "./partitions.ts";
import { findLeftovers, type Leftovers, publish } from "./publish.ts";
import { narrowed, narrowedToFolders } from "./where.ts";
import { planJobs, writeJobs } from "./write.ts";

/** Writes a table's rows as plain Parquet or ORC in Hive's partition folders. */
export async function exportToFolder(
  run: Run,
  whole: Selection,
  options: ExportOptions,
  mode: IfExists,
): Promise<ExportResult> {
  if (options.targetTable !== undefined) {
    throw new Scd2Error("usage", "--target-table is for an export to ClickHouse. Name a Hive table with --hive-table.");
  }
  const format = fileFormatOf(options);
  const { table, snapshot } = whole;
  const layout = layoutOf(whole, options, run.config.openDt);
  const { where } = options;
  const selection = await (mode === "replace_overlapping_partitions"
    ? narrowedToFolders(run, whole, where, layout.folders)
    : narrowed(run, whole, where));
  const root = await openDestination(run, options.to, table);
  const { ddl, hiveTable } = options;
  const about = {
    ...positionOf(table, snapshot),
    location: root,
    ddl: ddl || hiveTable !== undefined ? hiveStatements(layout, format.name, root, table.name, hiveTable) : undefined,
  };

  const request = requestOf(about.table, options);
  const listing = await listFolder(run.storage, root);
  const leftovers = await findLeftovers(run.storage, listing, request);
  const contents = await sortOut(run.storage, leftovers.others, layout);
  const { data } = contents;
  if (data.length > 0 && (mode === "error" || mode === "ignore")) {
    if (leftovers.journals.length > 0) run.notice(`An export to ${root} was interrupted. Run that one again.`);
    if (mode === "error") throw holdsData(root, data);
    return { ...NOTHING_EXPORTED, ...about, stages: run.stages() };
  }

  const partitions = await run.stage("survey", (stage) =>
    findPartitions(run, stage, selection, layout).catch((error) =>
      where === undefined ? Promise.reject(error) : asInvalidSetting("--where")(error),
    ),
  );
  const outdated = new Set(filesToReplace(mode, data, layout, partitions));
  const kept = data.filter((file) => !outdated.has(file));
  const replaced = [...outdated, ...leftovers.superseded];
  await refuseUnlike(run, kept, layout, format.name);
  if (outdated.size > 0) await refuseOtherTables(run, root);
  if (options.partitionBy) warnOfManyValues(run, layout, partitions);
  if (selection.history && mode === "replace_overlapping_partitions") warnOfStaleVersions(run, kept);
  if (where !== undefined && mode === "replace_entire_table" && outdated.size > 0) {
    run.notice(
      `With replace_entire_table, ${root} keeps only the rows that meet --where, in place of its ` +
        `${counted(outdated.size, "file")}. To keep the other folders, use replace_overlapping_partitions.`,
    );
  }
  reportFindings(run, root, leftovers, contents);

  const counts = { ...about, rows: { exported: rowsIn(partitions) }, partitions: partitions.length };
  const removed = replaced.length + leftovers.debris.length;
  if (options.dryRun)
    return { status: "dry-run", ...counts, files: { added: 0, removed, bytes: 0 }, stages: run.stages() };

  const encoder =
    format.name === "orc"
      ? await (await import("./orc.ts")).orcEncoder(run, layout.stored, format.compression)
      : undefined;
  const plan = planJobs(selection, layout, partitions, format.fileBytes);
  const { added, bytes } = await publish(run, { root, request, format, listing, leftovers, replaced }, (deliver) =>
    run.stage("write", (stage) => writeJobs({ run, stage, selection, layout, format, encoder, deliver }, plan)),
  );
  return { status: "committed", ...counts, files: { added, removed, bytes }, stages: run.stages() };
}

/** Which rows are asked for, as the journal stores it. */
function requestOf(table: string, { current, asOf, snapshot, where }: ExportOptions): string {
  return JSON.stringify([table, current || asOf || null, snapshot ?? null, ...(where === undefined ? [] : [where])]);
}

function holdsData(root: string, data: readonly TableFile[]): Scd2Error {
  return new Scd2Error(
    "usage",
    `The folder ${root} already holds ${counted(data.length, "data file")}. Choose another, or say what to do with ` +
      "--if-exists: ignore, append, replace_overlapping_partitions or replace_entire_table.",
  );
}

function warnOfStaleVersions(run: Pick<Run, "notice">, kept: readonly TableFile[]): void {
  const folders = new Set(kept.map(({ partition }) => partition));
  if (folders.size === 0) return;
  run.notice(
    `The export has no rows for ${counted(folders.size, "folder")} that will stay, such as ${kept[0]?.partition}. ` +
      "A version that was closed since may still be open there. For an exact copy, use replace_entire_table.",
  );
}

function reportFindings(run: Pick<Run, "notice">, root: string, { journals }: Leftovers, { strays }: Contents): void {
  if (journals.length > 0) run.notice(`An earlier export to ${root} was interrupted. This one repairs what it left.`);
  if (strays.length === 0) return;
  run.notice(
    `Leaving alone ${counted(strays.length, "file")} in ${root} that cannot be taken for table data, such as ` +
      `${strays[0]?.path}. Readers of the folder may trip over such files.`,
  );
}
