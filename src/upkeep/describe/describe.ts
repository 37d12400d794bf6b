import { loadTable, type Table } from "../../catalog/table.ts";
import { formatTableName, parseTableName } from "../../catalog/table-name.ts";
import { sumOf } from "../../collections.ts";
import { Scd2Error } from "../../errors.ts";
import { historyOf, kindOf } from "../../history/open.ts";
import type { History } from "../../history/settings.ts";
import { ancestors } from "../../iceberg/metadata.ts";
import type { DataFile } from "../../iceberg/types.ts";
import { toLocation } from "../../location.ts";
import type { Run } from "../../run/run.ts";
import { withRun } from "../../run/with-run.ts";
import { listSnapshots } from "../snapshots.ts";
import { countFiles, countRows, exactly, liveEntries } from "./counts.ts";
import { definitionOf } from "./definition.ts";
import { upkeepOf } from "./due.ts";
import { masked } from "./masks.ts";
import type { DescribeOptions, DescribeResult, Description } from "./types.ts";

/** Says what a table is, and what state it is in. It opens no data file, unless `html` asks for the page. */
export function describe(options: DescribeOptions): Promise<DescribeResult> {
  return withRun("describe", options, async (run) => {
    if (options.html?.trim() === "") throw new Scd2Error("usage", "--html is empty. Name a file, such as table.html.");
    const html = options.html === undefined ? null : toLocation(options.html, process.cwd());
    const table = await loadTable(run, parseTableName(options.table, run.config.catalog.namespace));
    const { metadata } = table;
    const history = historyIn(run, table);
    const entries = await run.stage("read manifests", () => liveEntries(run.storage, metadata));
    const description = {
      ...definitionOf(table, history, run.config.secrets),
      rows: countRows(metadata, history, entries),
      files: countFiles(metadata, entries),
      upkeep: await run.stage("plan upkeep", (stage) => upkeepOf(run, stage, table, history)),
    };
    const files = entries.map(({ file }) => file);
    const final = html === null ? description : await writePage(run, html, { table, history, files, description });
    return { status: "unchanged", ...final, html, stages: run.stages() };
  });
}

/** A table whose settings do not fit it is described all the same, as one that is no history. */
function historyIn(run: Run, table: Table): History | undefined {
  const kind = kindOf(table.metadata.properties);
  try {
    return historyOf(run.config, table, {}).history;
  } catch (error) {
    if (!(error instanceof Scd2Error) || error.kind === "internal") throw error;
    if (kind === "history" || (kind === "table" && run.config.tables.has(formatTableName(table.name)))) {
      run.notice(`The table cannot be read as a history. ${error.message}`);
    }
    return undefined;
  }
}

interface Subject {
  readonly table: Table;
  readonly history: History | undefined;
  readonly files: readonly DataFile[];
  readonly description: Description;
}

/** Returns the description with the exact counts, if the page took a reading of the rows. */
async function writePage(
  run: Run,
  location: string,
  { table, history, files, description }: Subject,
): Promise<Description> {
  const [{ survey }, { renderPage }] = await Promise.all([import("./survey.ts"), import("./page/page.ts")]);
  const { metadata } = table;
  const found = history && (await run.stage("read rows", (stage) => survey(run, stage, table, history)));
  const stored = sumOf(files, (file) => (file.content === 0 ? file.record_count : 0));
  const rows = found && {
    total: exactly(found.open + found.closed),
    open: exactly(found.open),
    closed: exactly(found.closed),
    deleted: exactly(stored - found.open - found.closed),
  };
  const counted = { ...description, rows: rows ?? description.rows };
  await run.stage("write page", async () => {
    const line = await listSnapshots(
      run.storage,
      metadata,
      ancestors(metadata, metadata["current-snapshot-id"]).reverse(),
    );
    const commits = line.map((each) => ({ ...each, source: each.source && masked(each.source, run.config.secrets) }));
    await run.storage.write(
      location,
      Buffer.from(await renderPage({ description: counted, commits, files, survey: found })),
    );
  });
  return counted;
}
