import type { TableName } from "../catalog/catalog.ts";
import { parseTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import { withFallback } from "../history/settings.ts";
import type { LoadOptions, LoadResult } from "../loader/options.ts";
import { loadOptions } from "../loader/request.ts";
import type { OptionsOf } from "../options/derived.ts";
import { type StrategySettings, strategySettings } from "../options/pull.ts";
import type { CommonOptions } from "../run/options.ts";
import type { Run } from "../run/run.ts";
import { type DatabaseSource, databaseSource } from "../sources/databases/connectors.ts";
import { noticeIdlePartitioning } from "../sources/databases/read-rows.ts";
import { replicationOptions } from "./replication-options.ts";

export interface PullOptions extends OptionsOf<"pull">, CommonOptions {}

/** `rows` and `files` are sums over the run's loads. */
export interface PullResult extends LoadResult {
  /** One for each window of `incremental_batch`; otherwise 1. */
  readonly loads: number;
  /** The high-water mark, as text; after a dry run, as it would be. Null for a strategy that keeps none. */
  readonly mark: { readonly column: string; readonly before: string | null; readonly after: string | null } | null;
  /**
   * Only with `replication`: how many bytes of log lie after the slot when the run ends, and how many Postgres keeps
   * for it. Null if there is no slot to ask, as in a first dry run.
   */
  readonly slot?: { readonly name: string; readonly lagBytes: number | null; readonly retainedBytes: number | null };
}

/** One run of one `[pull.NAME]` section. */
export interface Job extends Pick<StrategySettings, "strategy" | "hwm" | "step" | "offset" | "publication" | "slot"> {
  readonly run: Run;
  readonly name: string;
  readonly settings: DatabaseSource;
  readonly table: TableName;
  /** The flags over the section over the table's defaults. */
  readonly options: LoadOptions;
  /** Those of them that are not the table's defaults. */
  readonly ownOptions: LoadOptions;
  /** With `replication`, the user's SQL in those options, by its key in the settings. */
  readonly loadSql: Readonly<Record<string, unknown>>;
  readonly resetMark: boolean;
  readonly acceptRowSecurity: boolean;
}

export const isIncremental = ({ strategy }: Pick<Job, "strategy">): boolean => strategy.startsWith("incremental");

function refuseUnsuitable({ section }: DatabaseSource, job: Pick<Job, "strategy" | "hwm">, options: LoadOptions): void {
  const { kind, keepMissing, atColumn, feed } = options;
  const readsWholeSnapshots = atColumn !== undefined && atColumn.toLowerCase() === job.hwm?.toLowerCase();
  if (isIncremental(job) && kind === "snapshot" && !keepMissing && !readsWholeSnapshots) {
    throw new Scd2Error(
      "usage",
      `${section} reads only changed rows, so kind snapshot would close every unchanged key. ` +
        (atColumn === undefined
          ? "Set keep_missing = true, or use strategy snapshot or kind events."
          : `Set hwm = ${atColumn}, so that each snapshot is read whole, or use strategy snapshot.`),
    );
  }
  if (feed === "dms") {
    throw new Scd2Error(
      "usage",
      `${section} has feed = dms, whose order is that of files and rows, and a database's rows have no order. ` +
        "Set kind = events, time, order_by and delete_when in its place.",
    );
  }
}

export function planJob(run: Run, given: PullOptions): Job {
  const { name, resetMark = false, acceptRowSecurity = false } = given;
  const { at, backfill, allowMassClose, allowReopen, resetState, dryRun } = given;
  if (typeof name !== "string") throw new Scd2Error("usage", "Name the pull: the NAME of a [pull.NAME] section.");
  const settings = databaseSource(run.config, name);
  const { table: tableText, load, ...strategy } = strategySettings(run.config, name);
  const table = parseTableName(tableText, run.config.catalog.namespace);
  const ownOptions = withFallback<LoadOptions>({ at, backfill, allowMassClose, allowReopen, resetState, dryRun }, load);
  const replicates = strategy.strategy === "replication";
  const { options, loadSql } = replicates
    ? replicationOptions(run, table, settings, ownOptions)
    : { options: loadOptions(run, table, ownOptions), loadSql: {} };

  refuseUnsuitable(settings, strategy, options);
  if (resetMark && !isIncremental(strategy) && !replicates) {
    throw new Scd2Error("usage", `--reset-mark is for the incremental strategies. ${strategy.strategy} keeps no mark.`);
  }
  const ignored = {
    hwm: strategy.strategy === "snapshot" || replicates,
    publication: !replicates,
    slot: !replicates,
    step: !strategy.strategy.endsWith("_batch"),
    offset: !isIncremental(strategy),
  };
  for (const key of ["hwm", "step", "offset", "publication", "slot"] as const) {
    if (strategy[key] && ignored[key])
      run.notice(`${settings.section} ${key} has no effect with strategy ${strategy.strategy}.`);
  }
  noticeIdlePartitioning(run, settings);
  return { run, name, settings, table, options, ownOptions, loadSql, resetMark, acceptRowSecurity, ...strategy };
}
