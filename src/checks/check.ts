import { formatTableName } from "../catalog/table-name.ts";
import { required, Scd2Error } from "../errors.ts";
import { levelTable } from "../generate/levels.ts";
import { type OpenHistory, openHistory } from "../history/open.ts";
import { withFallback } from "../history/settings.ts";
import type { Config } from "../options/config.ts";
import { fileOptionsOf } from "../options/derived.ts";
import { withRun } from "../run/with-run.ts";
import { auditFiles } from "./audit-files.ts";
import { Columns } from "./columns.ts";
import { compareWithSources } from "./compare/compare.ts";
import { type LoadOptions, SourceRows } from "./compare/source-rows.ts";
import { Findings } from "./findings.ts";
import { auditHistory } from "./history-rules.ts";
import { takeInventory } from "./inventory.ts";
import { listSources } from "./list-sources.ts";
import type { CheckOptions, CheckResult, VersionCounts } from "./types.ts";

/**
 * Audits a table's files and history, and compares its rows with its sources if they are given. It changes nothing.
 * A table that fails is a result with `problems`, not an error.
 */
export function check(options: CheckOptions): Promise<CheckResult> {
  return withRun("check", options, async (run) => {
    if (options.deep) run.engine.scanner.expectLocalDecoding();
    const target = await openHistory(run, tableOf(options), options);
    const { table, snapshot, schema, history } = target;
    const sources = await listSources(run, options, target);
    await run.engine.expectTable(table);
    const columns = new Columns(schema, history);
    const findings = new Findings();

    const inventory = await takeInventory(run, table.metadata, snapshot, findings);
    if (options.deep) {
      const { decodeFiles } = await import("./deep/decode-files.ts");
      await decodeFiles(run, table.metadata, inventory, findings);
    }
    const audit = { run, target, columns, inventory, findings };
    const actual = await auditHistory(audit, await auditFiles(audit));

    let expected: VersionCounts | null = null;
    if (sources.length > 0 && !findings.hasLostFiles()) {
      const reading = loadOptionsOf(run.config, options, target);
      const sourceRows = new SourceRows(run, target, reading, findings);
      expected = await compareWithSources({ ...audit, sources, sourceRows });
      if (expected && reading.deleteWhen !== undefined && !sourceRows.deleteWhenApplied) {
        run.notice("No source has the columns that --delete-when names, so it deletes nothing.");
      }
    }
    if (sources.length > 0 && !expected) run.notice("The sources were not compared, since the table has lost files.");

    const problems = findings.problems();
    return {
      status: problems.length === 0 ? "passed" : "failed",
      table: formatTableName(table.name),
      snapshotId: snapshot ? String(snapshot["snapshot-id"]) : null,
      metadataLocation: required(table.metadataLocation, "the location of the table's metadata"),
      rows: { actual, expected },
      files: { data: inventory.data.length, deletes: inventory.deletes.length },
      problems,
      stages: run.stages(),
    };
  });
}

function tableOf(options: CheckOptions): string {
  const { level, table, against, deleteWhen, drop } = options;
  if (level !== undefined) {
    if (table === undefined && against === undefined) return levelTable(level);
    throw new Scd2Error("usage", "-l names the table and its sources. Give either -l, or a table with --against.");
  }
  if (table === undefined) throw new Scd2Error("usage", "Name a table to check, or give a level with -l.");
  if (against !== undefined && !(Array.isArray(against) && against.length > 0)) {
    throw new Scd2Error("usage", "--against takes a list of sources, starting with that of copy_init.");
  }
  if (against === undefined && (deleteWhen ?? drop ?? fileOptionsOf(options)) !== undefined) {
    throw new Scd2Error(
      "usage",
      "--delete-when, --drop and the options for text files say how to read sources. Name those with --against.",
    );
  }
  return table;
}

function loadOptionsOf(config: Config, options: CheckOptions, { table }: OpenHistory): LoadOptions {
  return withFallback(options, config.tables.get(formatTableName(table.name)));
}
