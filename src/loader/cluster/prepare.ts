import { commitChange } from "../../catalog/commit.ts";
import type { Table } from "../../catalog/table.ts";
import { formatTableName } from "../../catalog/table-name.ts";
import type { Cluster } from "../../engine/engine.ts";
import { commitThroughBranch } from "../../engine/spark/branch.ts";
import { sparkColumns } from "../../engine/spark/shapes.ts";
import { insertInto, mergeInto, ROW_ORIGIN, summaryOptions } from "../../engine/spark/statements.ts";
import { committingFiles, writeOnCluster } from "../../engine/spark/write.ts";
import { nameList, quoteName } from "../../engine/sql.ts";
import { TIME_TRANSFORMS } from "../../history/partitioning.ts";
import { identityColumns } from "../../history/settings.ts";
import { currentSnapshot, defaultSpec } from "../../iceberg/metadata.ts";
import { summaryCount } from "../../iceberg/summary.ts";
import type { DataFile } from "../../iceberg/types.ts";
import type { Stage } from "../../run/run.ts";
import { secondsSince } from "../../run/stages.ts";
import type { Source } from "../../sources/open.ts";
import { isRemote, SOURCE_FILE } from "../../sources/raw.ts";
import { changingSource, expectUnchanged } from "../../sources/remote.ts";
import { selectSource } from "../../sources/typed.ts";
import {
  type Landed,
  type Landing,
  type Load,
  MODE_PROPERTY,
  modeOf,
  type Prepared,
  readingOf,
  tableMode,
} from "../context.ts";
import type { LoadResult } from "../options.ts";
import { readingSource } from "../read-source.ts";
import { survey } from "../survey.ts";
import { validate } from "../validate.ts";
import { type ClusterLineUp, lineUpOn } from "./line-up.ts";

/** A validated load. */
interface Planned {
  readonly cluster: Cluster;
  readonly work: ClusterLineUp;
  readonly source: Source;
  readonly rows: LoadResult["rows"];
}

const NO_FILES = { added: 0, removed: 0, addedDeletes: 0 };

/** A stage that is one piece of work to us, however the cluster shares it out. */
function inOnePiece<T>(load: Load, name: string, rows: number, work: (stage: Stage) => Promise<T>): Promise<T> {
  return load.run.stage(name, async (stage) => {
    const start = performance.now();
    const result = await work(stage);
    stage.done({ name: "cluster", rows, bytes: 0, seconds: secondsSince(start) });
    return result;
  });
}

/** For a dry run: a file for each partition that gains rows, and one for each stored file that loses some. */
async function estimateFiles({ cluster, work, rows }: Planned): Promise<LoadResult["files"]> {
  const { history, target } = work;
  const partition = defaultSpec(target.metadata).fields.flatMap(({ "source-id": id, transform }) => {
    const name = quoteName(target.schema.fields.find((field) => field.id === id)?.name ?? "");
    if (transform === "identity") return [name];
    return TIME_TRANSFORMS.includes(transform) ? [`date_trunc('${transform}', ${name})`] : [];
  });
  const losing = `SELECT count(DISTINCT ${SOURCE_FILE}) FROM (${work.probedRows([`${ROW_ORIGIN.file} AS ${SOURCE_FILE}`])})
    SEMI JOIN (${work.leaving()}) USING (${nameList(identityColumns(history))})`;
  const counts = await cluster.one<{ fresh: bigint; touched: bigint }>(`SELECT
    (SELECT count(*) FROM (SELECT DISTINCT ${partition.join(", ") || "true"} FROM (${work.arriving()}))) AS fresh,
    (${rows.replaced + rows.deleted > 0 ? losing : "0"}) AS touched`);
  const [fresh, touched] = [Number(counts.fresh), Number(counts.touched)];
  return modeOf(work) === "merge-on-read"
    ? { added: fresh, removed: 0, addedDeletes: touched }
    : { added: fresh + touched, removed: touched, addedDeletes: 0 };
}

/** The cluster only writes the files, and we commit them: a table that is new or replaced appears whole. */
async function store({ cluster, work, source, rows }: Planned, table: Table, landing: Landing): Promise<Landed> {
  const { run } = work;
  const added = await inOnePiece(work, "store", rows.added, () => writeOnCluster(run, cluster, table, work.arriving()));
  return committingFiles(run, table, added, () => commitFiles(work, table, landing, added, source));
}

function commitFiles(
  { run }: Load,
  table: Table,
  landing: Landing,
  added: DataFile[],
  source?: Source,
): Promise<Landed> {
  return run.stage("commit", async () => {
    if (source) await expectUnchanged(run.storage, source);
    const change = { ...landing.change, summary: await landing.summary(), added, removed: [] };
    return { table: await commitChange(run, table, change), files: { ...NO_FILES, added: added.length } };
  });
}

async function merge({ cluster, work, source, rows }: Planned, table: Table, landing: Landing): Promise<Landed> {
  const { run, history, target } = work;
  const statement = (into: string): string =>
    rows.replaced + rows.deleted === 0
      ? insertInto(into, work.arriving())
      : mergeInto({
          target: into,
          fields: target.schema.fields,
          identity: identityColumns(history),
          leaving: work.leaving(),
          arriving: work.arriving(),
          within: work.probed("stored."),
        });
  const committed = await commitThroughBranch(run, cluster, table, {
    properties: modeOf(work) === tableMode(target) ? {} : { [MODE_PROPERTY]: modeOf(work) },
    tag: landing.change.tag,
    write: (into) =>
      inOnePiece(work, "rewrite", rows.added + rows.replaced, async () => {
        const options = summaryOptions(await landing.summary());
        const unset = Object.fromEntries(Object.keys(options).map((key) => [key, undefined]));
        await cluster.setOptions(options);
        // Another attempt may have fewer keys.
        await cluster.run(statement(into)).finally(() => cluster.setOptions(unset).catch(() => undefined));
      }),
    committing: (commit) => run.stage("commit", () => expectUnchanged(run.storage, source).then(commit)),
  });
  const count = (key: string): number => summaryCount(currentSnapshot(committed.metadata), key) ?? 0;
  return {
    table: committed,
    files: {
      added: count("added-data-files"),
      removed: count("deleted-data-files"),
      addedDeletes: count("added-delete-files"),
    },
  };
}

async function plan(cluster: Cluster, load: Load, source: Source): Promise<Planned> {
  const select = selectSource(source, readingOf(load));
  const counted = await survey({ ...load, session: cluster }, source, []);
  const read = counted.versions + counted.deletes;
  if (isRemote(source) && source.rows !== undefined && source.rows !== read) throw changingSource(source);
  const work = lineUpOn(cluster, load, select, counted);
  if (load.base) await inOnePiece(load, "probe", read, () => work.probe());
  const rows = await inOnePiece(load, "validate", counted.versions, (stage) => validate(work, stage));
  return { cluster, work, source, rows };
}

/** Before any work on a cluster: it has the table's column types, and writes to our catalog. */
export async function expectClusterCanLoad({ run, name, options, target }: Load): Promise<void> {
  if (!run.cluster) return;
  sparkColumns(target.schema.fields, formatTableName(name));
  if (!options.dryRun) await run.cluster.expectCatalog();
}

/** Surveys, probes and validates on the cluster. */
export async function prepareOnCluster(cluster: Cluster, load: Load, source: Source | undefined): Promise<Prepared> {
  const reading = <T>(work: () => Promise<T>): Promise<T> =>
    source ? readingSource(load.run, source, load.options, work) : work();
  const planned = source && (await reading(() => plan(cluster, load, source)));
  const rows = planned?.rows ?? { read: 0, added: 0, replaced: 0, deleted: 0, unchanged: 0, duplicates: 0 };
  if (!planned || rows.added + rows.replaced + rows.deleted === 0) {
    return { rows, files: NO_FILES, commit: (table, landing) => commitFiles(load, table, landing, []) };
  }
  return {
    rows,
    files: load.options.dryRun ? await estimateFiles(planned) : NO_FILES,
    commit: (table, landing) => reading(() => (landing.change.removeAll ? store : merge)(planned, table, landing)),
  };
}
