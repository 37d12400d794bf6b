import { formatTableName } from "../catalog/table-name.ts";
import { required, Scd2Error } from "../errors.ts";
import { levelSources, levelTable } from "../generate/levels.ts";
import { type OpenHistory, openHistory } from "../history/open.ts";
import { stateAt } from "../history/state.ts";
import { entriesOf, type OptionValues } from "../options/derived.ts";
import type { Run } from "../run/run.ts";
import { withRun } from "../run/with-run.ts";
import { listInput } from "../sources/input.ts";
import type { SourceListing } from "../sources/list.ts";
import { type Audit, takeInventory } from "./audit.ts";
import { auditFiles } from "./audit-files.ts";
import { Columns } from "./columns.ts";
import { compareWithSources } from "./compare/compare.ts";
import { readingSources } from "./compare/source-rows.ts";
import { asInSources } from "./computed-rules.ts";
import { Findings } from "./findings.ts";
import { auditHistory } from "./history-rules.ts";
import { optionsFor, readingOptions } from "./reading-options.ts";
import { planReplay } from "./replay/plan.ts";
import { compareWithReplay } from "./replay/replay.ts";
import { SourceReader } from "./source-reader.ts";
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
      expected = await compare(audit, sources, options);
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

/** Returns the expected counts, or null if a file of the table cannot be read. */
async function compare(whole: Audit, sources: SourceListing[], given: CheckOptions): Promise<VersionCounts | null> {
  const { run, findings } = whole;
  // The computed columns are proved from the key and validity, which the sources prove.
  const { target, computed } = asInSources(whole.target);
  const audit = { ...whole, target, columns: new Columns(target.schema, target.history) };
  const reading = readingOptions(run.config, target, given);
  const options = { ...reading, drop: [...(reading.drop ?? []), ...computed] };
  const reader = new SourceReader(run, target, findings);
  const expected =
    options.kind === "versions"
      ? await compareWithSources({
          ...audit,
          sources,
          sourceRows: readingSources(reader, target, optionsFor("versions", options)),
        })
      : await compareWithReplay(audit, reader, planReplay(audit, sources, options));
  if (expected) reader.noticeIdleConditions();
  return expected;
}

function tableOf(options: CheckOptions): string {
  const { level, table, against } = options;
  if (level !== undefined) {
    if (table === undefined && against === undefined) return levelTable(level);
    throw new Scd2Error("usage", "-l names the table and its sources. Give either -l, or a table with --against.");
  }
  if (table === undefined) throw new Scd2Error("usage", "Name a table to check, or give a level with -l.");
  if (against !== undefined && !(Array.isArray(against) && against.length > 0)) {
    throw new Scd2Error("usage", "--against takes a list of sources, starting with that of copy_init.");
  }
  const given: OptionValues = options;
  const idle = entriesOf("check").find(
    ({ name, group }) => (group === "load" || group === "file") && given[name] !== undefined,
  );
  if (against === undefined && idle) {
    throw new Scd2Error("usage", `${idle.flag} says how to read sources. Name those with --against.`);
  }
  return table;
}

/** The sources that the table should add up to, in load order. Empty if there is nothing to compare with. */
async function listSources(run: Run, options: CheckOptions, target: OpenHistory): Promise<SourceListing[]> {
  const texts = options.level === undefined ? (options.against ?? []) : loadedAtLevel(run, options.level, target);
  const byFiles = new Map<string, SourceListing>();
  for (const [index, text] of texts.entries()) {
    const listing = await listInput(run, text);
    // One file may stand for a snapshot of several times.
    const files = JSON.stringify([listing.files.map((file) => file.location), options.at?.split(",")[index]]);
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
