import { commitChange } from "../../../catalog/commit.ts";
import { mapInPool, sumOf } from "../../../collections.ts";
import { CONCURRENT_REQUESTS } from "../../../iceberg/manifest-reader.ts";
import { currentSnapshot, defaultSpec, isFormatV3 } from "../../../iceberg/metadata.ts";
import { planFiles } from "../../../iceberg/scan.ts";
import { summaryCount } from "../../../iceberg/summary.ts";
import type { DataFile } from "../../../iceberg/types.ts";
import { type Stage, startPart } from "../../context.ts";
import { SOURCE_FILE } from "../../files.ts";
import {
  type CommitMerge,
  changingSource,
  type FileCounts,
  type Incoming,
  NO_FILES,
  NO_ROWS,
  type RowCounts,
  type StagedMerge,
  type ValidMerge,
} from "../../merge.ts";
import { MODE_PROPERTY, mergeMode, takesDeletes } from "../../mode.ts";
import { identityColumns } from "../../narrow.ts";
import { nameList, quoteName } from "../../sql.ts";
import { commitThroughBranch } from "../branch.ts";
import { mergeInto, ROW_ORIGIN, summaryOptions } from "../statements.ts";
import { writeOnCluster } from "../write.ts";
import { type ClusterVersions, type Merge, versionsOn } from "./versions.ts";

/** A stage that is one piece of work to us, however the cluster shares it out. */
function inOnePiece<T>({ run }: Merge, name: string, rows: number, work: (stage: Stage) => Promise<T>): Promise<T> {
  return run.stage(name, async (stage) => {
    const done = startPart(stage);
    const result = await work(stage);
    done("cluster", rows);
    return result;
  });
}

/** For a dry run: a file for each partition that gains rows, and one for each stored file that loses some. */
async function estimateFiles(
  { run, history, target, mode }: Merge,
  work: ClusterVersions,
  rows: RowCounts,
): Promise<FileCounts> {
  const partition = defaultSpec(target.metadata).fields.flatMap(({ "source-id": id, transform }) => {
    const name = quoteName(target.schema.fields.find((field) => field.id === id)?.name ?? "");
    if (transform === "identity") return [name];
    return /^(year|month|day|hour)$/.test(transform) ? [`date_trunc('${transform}', ${name})`] : [];
  });
  const losing = `SELECT count(DISTINCT ${SOURCE_FILE}) FROM (${work.probedRows([`${ROW_ORIGIN.file} AS ${SOURCE_FILE}`])})
    SEMI JOIN (${work.leaving()}) USING (${nameList(identityColumns(history))})`;
  const counts = await run.cluster.one<{ fresh: bigint; touched: bigint }>(`SELECT
    (SELECT count(*) FROM (SELECT DISTINCT ${partition.join(", ") || "true"} FROM (${work.arriving()}))) AS fresh,
    (${rows.replaced + rows.deleted > 0 ? losing : "0"}) AS touched`);
  const [fresh, touched] = [Number(counts.fresh), Number(counts.touched)];
  return mode === "merge-on-read"
    ? { added: fresh, removed: 0, addedDeletes: touched }
    : { added: fresh + touched, removed: touched, addedDeletes: 0 };
}

/** The cluster reads the files more than once, so the rows that it wrote may not be those that it validated. */
async function expectUnchanged({ run }: Merge, { source }: Incoming): Promise<void> {
  await mapInPool(source.files, CONCURRENT_REQUESTS, async ({ location, version }) => {
    if ((await run.storage.stat(location))?.version !== version) throw changingSource(source);
  });
}

function appending({ run, table, change }: Merge, added: readonly DataFile[]): CommitMerge {
  return async (summary) => ({
    table: await commitChange(run, table, { ...change, summary, added: [...added], removed: [] }),
    files: { ...NO_FILES, added: added.length },
  });
}

/** Spark stores the summary with the statement that writes, so all of the work is the commit's. */
function merging(merge: Merge, incoming: Incoming, work: ClusterVersions, rows: RowCounts): CommitMerge {
  const { run, table, history, target, mode } = merge;
  const statement = (into: string): string =>
    rows.replaced + rows.deleted === 0
      ? `INSERT INTO ${into} ${work.arriving()}`
      : mergeInto({
          target: into,
          fields: target.schema.fields,
          identity: identityColumns(history),
          leaving: work.leaving(),
          arriving: work.arriving(),
          within: work.probed("stored."),
          inPlace: isFormatV3(table.metadata),
        });
  return async (summary) => {
    const committed = await commitThroughBranch(run, table, {
      properties: mode === mergeMode(table.metadata.properties) ? {} : { [MODE_PROPERTY]: mode },
      tag: merge.change.tag,
      write: (into) =>
        inOnePiece(merge, "rewrite", rows.added + rows.replaced, async () => {
          const options = summaryOptions(summary);
          const unset = Object.fromEntries(Object.keys(options).map((key) => [key, undefined]));
          await run.cluster.setOptions(options);
          // Another attempt may have fewer keys.
          await run.cluster.run(statement(into)).finally(() => run.cluster.setOptions(unset).catch(() => undefined));
        }),
      committing: (commit) => run.stage("commit", () => expectUnchanged(merge, incoming).then(commit)),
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
  };
}

function withoutRows(merge: Merge, rows: RowCounts): ValidMerge {
  return {
    rows,
    estimateFiles: async () => NO_FILES,
    rewrite: (finish) => merge.run.stage("commit", () => finish(appending(merge, []))),
  };
}

function validMerge(merge: Merge, incoming: Incoming, work: ClusterVersions, rows: RowCounts): ValidMerge {
  const { run, table } = merge;
  return {
    rows,
    estimateFiles: () => estimateFiles(merge, work, rows),
    rewrite: (finish) =>
      incoming.reading(async () => {
        if (!merge.change.removeAll) return finish(merging(merge, incoming, work, rows));
        // The cluster only writes the files, and we commit them: a table that is new or replaced appears whole.
        const files = await inOnePiece(merge, "store", rows.added, () => writeOnCluster(run, table, work.arriving()));
        return files((added) =>
          run.stage("commit", () => expectUnchanged(merge, incoming).then(() => finish(appending(merge, added)))),
        );
      }),
  };
}

/** A statement has one mode, so `auto` judges the open files as one. */
async function statementMode({ run, target, base, rules, mode }: Merge, rows: RowCounts): Promise<string> {
  if (mode !== "auto") return mode;
  const leaving = rows.replaced + rows.deleted;
  if (leaving === 0) return mergeMode(target.metadata.properties);
  const open = await planFiles(run.storage, target.metadata, base, [rules.openFilter]);
  const size = {
    rows: sumOf(open, ({ file }) => file.record_count),
    bytes: sumOf(open, ({ file }) => file.file_size_in_bytes),
  };
  const deleted = sumOf(new Set(open.flatMap(({ deletes }) => deletes)), (file) => file.record_count);
  return takesDeletes(mode, size, deleted + leaving) ? "merge-on-read" : "copy-on-write";
}

/** Nothing is copied: each statement reads the source where it lies. */
export function stageMerge(merge: Merge, incoming: Incoming | undefined): StagedMerge {
  if (!incoming) return { async probe() {}, validate: async () => withoutRows(merge, NO_ROWS) };
  const { source, versions, deletes, reading } = incoming;
  if (source.rows !== undefined && source.rows !== versions + deletes) throw changingSource(source);
  const work = versionsOn(merge, incoming);
  return {
    probe: () => reading(() => inOnePiece(merge, "probe", versions + deletes, work.probe)),
    async validate(check) {
      const rows = await reading(() => inOnePiece(merge, "validate", versions, (stage) => check(work, stage)));
      const changes = rows.added + rows.replaced + rows.deleted > 0;
      return changes
        ? validMerge({ ...merge, mode: await statementMode(merge, rows) }, incoming, work, rows)
        : withoutRows(merge, rows);
    },
  };
}
