import { positionOf, type TablePosition } from "../catalog/table.ts";
import { sumOf } from "../collections.ts";
import { secondsSince } from "../engine/context.ts";
import { namingDamage } from "../engine/damage.ts";
import { fetchFiles, type LocalFile, suspectsOf } from "../engine/duckdb/fetch.ts";
import { nameList } from "../engine/sql.ts";
import type { OptionsOf } from "../options/derived.ts";
import type { StageReport } from "../run/options.ts";
import type { Run, Stage } from "../run/run.ts";
import { withRun } from "../run/with-run.ts";
import { painter } from "../text.ts";
import type { PrintOptions } from "./options.ts";
import { checkPrintOptions, describeQuery, type Printed, printRows, readCells, rowCountLine } from "./print.ts";
import { fetchChosen, planSelection, type Selection, selectChosen } from "./selection.ts";
import { drawTimeline } from "./timeline.ts";

export interface ShowOptions extends OptionsOf<"show">, PrintOptions {}

export interface ShowResult extends TablePosition {
  readonly status: "unchanged";
  readonly columns: readonly string[];
  readonly rows: { readonly selected: number; readonly printed: number };
  /** The data files that were opened. */
  readonly files: { readonly read: number };
  readonly stages: readonly StageReport[];
}

interface Shown extends Printed {
  readonly selected: number;
}

/** Prints a table's versions, sorted by key and start, or the rows of a table that is no history. */
export function show(options: ShowOptions): Promise<ShowResult> {
  return withRun("show", options, async (run) => {
    const usualLimit = checkPrintOptions(options);
    // A key's latest versions matter most, so only an explicit limit cuts its timeline.
    const limit = drawsTimeline(options) ? options.limit : usualLimit;
    const selection = await planSelection(run, options);
    const { columns, selected, printed } = await run.stage("read", (stage) => {
      stage.expect(sumOf(selection.files, ({ file }) => file.record_count));
      return limit === undefined && options.id === undefined
        ? showAll(run, stage, selection, options)
        : showFew(run, stage, selection, options, limit);
    });
    return {
      status: "unchanged",
      ...positionOf(selection.table, selection.snapshot),
      columns,
      rows: { selected, printed },
      files: { read: selection.files.length },
      stages: run.stages(),
    };
  });
}

/** A sort needs every row before it gives the first, so all files are fetched at once. */
async function showAll(run: Run, stage: Stage, selection: Selection, options: ShowOptions): Promise<Shown> {
  const started = performance.now();
  const session = await run.duckdb.session();
  const { files } = await fetchFiles(run, selection.files);
  const sorted = `${await selectChosen(session, selection, files)} ${orderOf(selection)}`;
  const result = await namingDamage(session, suspectsOf(files), () => printRows(session, sorted, options));
  recordFiles(stage, files, started);
  return { ...result, selected: result.printed };
}

/** Keeps only each batch's first rows, so that memory and scratch space stay small whatever the table's size. */
async function showFew(
  run: Run,
  stage: Stage,
  selection: Selection,
  options: ShowOptions,
  limit: number | undefined,
): Promise<Shown> {
  const session = await run.duckdb.session();
  const firstRows = limit === undefined ? "" : `${orderOf(selection)} LIMIT ${limit}`;
  let selected = 0;
  await session.run(`CREATE TABLE kept AS ${await selectChosen(session, selection, [])}`);
  for await (const files of fetchChosen(run, selection)) {
    const started = performance.now();
    const select = await selectChosen(session, selection, files);
    await namingDamage(session, suspectsOf(files), async () => {
      let { Count: count } = await session.one<{ Count: bigint }>(`INSERT INTO kept ${select} ${firstRows}`);
      if (Number(count) === limit) ({ count } = await session.one(`SELECT count(*) AS count FROM (${select})`));
      selected += Number(count);
    });
    recordFiles(stage, files, started);
  }

  const sorted = `SELECT * FROM kept ${orderOf(selection)}`;
  const { terminal, write } = options;
  const { history } = selection;
  if (!terminal || !history || !drawsTimeline(options) || selected === 0) {
    return { ...(await printRows(session, sorted, options, selected)), selected };
  }
  const relation = await describeQuery(session, sorted);
  const columns = relation.columns.map((column) => column.name);
  const rows = await readCells(session, relation, limit ?? selected);
  const paint = painter(terminal.color);
  const timeline = drawTimeline(history, columns, rows, { width: terminal.width, paint });
  await write(`${timeline}${paint("dim", rowCountLine(rows.length, selected, "version"))}\n`);
  return { columns, selected, printed: rows.length };
}

function drawsTimeline({ id, terminal, format = "table" }: ShowOptions): boolean {
  return id !== undefined && terminal !== undefined && format === "table";
}

function orderOf({ history, order, schema }: Selection): string {
  // Only a history's order is sure to leave no ties.
  return `ORDER BY ${nameList(history ? order : [...new Set([...order, ...schema.fields])])}`;
}

function recordFiles(stage: Stage, files: readonly LocalFile[], startedMs: number): void {
  stage.done({
    name: `${files.length} files`,
    rows: sumOf(files, ({ file }) => file.record_count),
    bytes: sumOf(files, ({ file }) => file.file_size_in_bytes),
    seconds: secondsSince(startedMs),
  });
}
