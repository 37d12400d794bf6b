import { positionOf } from "../../catalog/table.ts";
import { Scd2Error } from "../../errors.ts";
import type { Selection } from "../../query/selection.ts";
import type { Run } from "../../run/run.ts";
import { type ExportOptions, type ExportResult, type IfExists, NOTHING_EXPORTED } from "../options.ts";
import { columnsIn, narrowed } from "../where.ts";
import { createStatement, type MergeTree, mergeTreeOf } from "./layout.ts";
import { type Job, publish } from "./publish.ts";
import { openServer } from "./server.ts";
import { survey } from "./survey.ts";
import { daysMeeting, findTarget, partitionsOf } from "./target.ts";

const FOR_FILES = {
  format: "--format",
  compression: "--compression",
  targetFileSize: "--target-file-size",
  hiveTable: "--hive-table",
} as const;

/** Writes a table's rows into a MergeTree table. */
export async function exportToClickHouse(
  run: Run,
  whole: Selection,
  options: ExportOptions,
  mode: IfExists,
): Promise<ExportResult> {
  const { where, targetTable = whole.table.name.name } = options;
  // The rows travel as Parquet.
  const given = { ...options, format: options.format === "parquet" ? undefined : options.format };
  const idle = Object.entries(FOR_FILES).find(([name]) => Reflect.get(given, name) !== undefined);
  if (idle) throw new Scd2Error("usage", `${idle[1]} is for an export to a folder. Leave it out.`);
  const layout = mergeTreeOf(run, whole, options);
  if (mode.startsWith("replace")) expectWholeDays(run, whole, layout, where);
  const selection = await narrowed(run, whole, where);

  const server = await openServer(run, options.to);
  try {
    const target = await findTarget(server, targetTable, layout);
    const location = `${server.label}/${server.database}.${targetTable}`;
    const ddl = options.ddl ? [createStatement(layout, target.quoted)] : undefined;
    const about = { ...positionOf(whole.table, whole.snapshot), location, ddl };
    if (target.hasRows && mode === "error") throw holdsRows(location);
    if (target.hasRows && mode === "ignore") return { ...NOTHING_EXPORTED, ...about, stages: run.stages() };

    const found = await run.stage("survey", (stage) => survey(run, stage, { selection, layout, server }, target.types));
    let replaces: Job["replaces"] =
      mode === "append" ? "nothing" : mode === "replace_entire_table" ? "table" : "partitions";
    if (where !== undefined && mode === "replace_overlapping_partitions" && target.exists) {
      const { condition } = await narrowed(run, { ...whole, condition: "true" }, where);
      replaces = () => daysMeeting(run, server, target, layout, condition);
    }
    if (where !== undefined && replaces === "table" && target.hasRows) {
      run.notice(
        `With replace_entire_table, ${location} keeps only the rows that meet --where. ` +
          "To keep the other days, use replace_overlapping_partitions.",
      );
    }
    const bytes = options.dryRun ? 0 : await publish({ run, server, selection, layout, target, found, replaces });
    return {
      status: options.dryRun ? "dry-run" : "committed",
      ...about,
      rows: { exported: found.rows },
      partitions: partitionsOf(layout, found.days, found.rows > 0).length,
      files: { added: 0, removed: 0, bytes },
      stages: run.stages(),
    };
  } finally {
    await server.close();
  }
}

/** A day that is replaced by some of its rows would lose the others. */
function expectWholeDays(run: Run, selection: Selection, { period }: MergeTree, where: string | undefined): void {
  if (where === undefined) return;
  const day = period?.source.type === "date" ? period.source.name : undefined;
  const other = columnsIn(run, selection, where).find((name) => name !== day);
  if (day !== undefined && other === undefined) return;
  throw new Scd2Error(
    "usage",
    `When replacing, --where may name only the period column, ${day === undefined ? "and this export has none" : `${day}, and not "${other}"`}. ` +
      "Choose --if-exists append to add the rows, or name a new table with --target-table.",
  );
}

function holdsRows(location: string): Scd2Error {
  return new Scd2Error(
    "usage",
    `${location} already holds rows. Name another with --target-table, or say what to do with ` +
      "--if-exists: ignore, append, replace_overlapping_partitions or replace_entire_table.",
  );
}
