import { groupBy, sumOf } from "../../collections.ts";
import { Scd2Error } from "../../errors.ts";
import type { DataFile, Field } from "../../iceberg/types.ts";
import { type EngineContext, secondsSince } from "../context.ts";
import { withoutDeletes } from "../duckdb/fetch.ts";
import { readFiles } from "../duckdb/scanner.ts";
import type { DeleteTarget, FileGroup, FileScan, Grouping, Scanner, Slices } from "../scanner.ts";
import { type Row, type SqlSession, StatementError } from "../session.ts";
import { nameList, RESERVED_PREFIX, readParquet, unionAll } from "../sql.ts";
import type { Cluster } from "./cluster.ts";
import { suspectsAmong, throwNamingFile } from "./damage.ts";
import { HASHING } from "./hashing.ts";
import { selectOnCluster } from "./read-table.ts";
import { atSnapshot, ROW_ORIGIN } from "./statements.ts";

const FILE = `${RESERVED_PREFIX}file`;
const DELETED = `${RESERVED_PREFIX}deleted`;

/**
 * Runs work that reads these files on the cluster. Iceberg does not say which file failed it, so the cluster then
 * looks for suspects, and those alone are decoded here.
 */
async function notingDamage(
  run: EngineContext,
  cluster: Cluster,
  scan: FileScan,
  files: readonly DataFile[],
  work: () => Promise<void>,
): Promise<void> {
  const { stage, lost } = scan;
  if (lost.hasLostFiles()) return;
  // Iceberg would answer a count from the manifests, which are what is being checked.
  await cluster.setOptions({ "spark.sql.iceberg.aggregate-push-down.enabled": "false" });
  const started = performance.now();
  const [rows, bytes] = [sumOf(files, (file) => file.record_count), sumOf(files, (file) => file.file_size_in_bytes)];
  stage.expect(rows);
  try {
    await work();
    stage.done({ name: `${files.length} files`, rows, bytes, seconds: secondsSince(started) });
  } catch (error) {
    if (!(error instanceof StatementError)) throw error;
    await readFiles(run, scan, (await suspectsAmong(cluster, files)).map(withoutDeletes), async (group, session) => {
      for (const { path } of group) await session.run(`SELECT max(hash(*COLUMNS(*))) FROM ${readParquet([path])}`);
    });
    if (!lost.hasLostFiles()) throw error;
  }
}

function groupOf(cluster: Cluster, scan: FileScan, files: readonly DataFile[], columns?: readonly Field[]): FileGroup {
  return {
    files,
    liveRows: async (fields) => selectOnCluster(cluster, scan, fields),
    async aggregate<T>(fields: readonly Field[], aggregates: string) {
      const read = columns ?? fields;
      const rows = selectOnCluster(cluster, scan, read, [`${ROW_ORIGIN.file} AS ${FILE}`, `_deleted AS ${DELETED}`]);
      // Iceberg gives deleted rows only to a query that uses `_deleted`. Damage to a column should show here, not later.
      const found = await cluster.all<T & { file: string }>(
        `SELECT ${FILE} AS file, ${aggregates}, max(hash(${DELETED}, ${nameList(read)})) AS used FROM (${rows}) GROUP BY 1`,
      );
      const byFile = new Map(found.map((each) => [each.file, each]));
      return (file) => byFile.get(file.file_path);
    },
  };
}

/** The cluster shuffles and spills by itself. */
function oneSlice(session: Cluster): Slices {
  const selects: string[] = [];
  const whole = (): string | undefined => (selects.length > 0 ? `(${unionAll(selects)})` : undefined);
  return {
    rows: 0,
    add: async (select) => void selects.push(select),
    async map(work) {
      const rows = whole();
      return rows ? [await work({ name: "all keys", rows, session }).catch(throwNamingFile)] : [];
    },
    matching: async () => whole(),
    async remove() {},
  };
}

/** Spark has no aggregate for a few values, so they take a second pass. */
async function groupWithExamples<T>(session: SqlSession, { select, by, aggregates, examples }: Grouping): Promise<T[]> {
  const groups = await session.all(`SELECT ${by}, ${aggregates} FROM (${select}) GROUP BY ${by}`);
  const least: Row[] = groups.every((group) => group[by] === null)
    ? []
    : await session.all(`
        SELECT ${by}, example FROM (
          SELECT ${by}, example, row_number() OVER (PARTITION BY ${by} ORDER BY example) AS place
          FROM (${select}) WHERE ${by} IS NOT NULL
        )
        WHERE place <= ${examples} ORDER BY place`);
  const byGroup = groupBy(least, (row) => row[by]);
  return groups.map(
    (group) => ({ ...group, examples: byGroup.get(group[by])?.map((row) => row.example) ?? null }) as T,
  );
}

export function sparkScanner(run: EngineContext, cluster: Cluster): Scanner {
  return {
    hashing: HASHING,
    readsIdentityPartitions: false,
    lostFileNotice: "Spark cannot read around a lost file. To check the other files' rows, leave out --engine spark.",
    expectLocalDecoding() {
      throw new Scd2Error(
        "usage",
        "--deep decodes every file here, and does not run on Spark. Leave out --engine spark.",
      );
    },

    async scanData(scan, planned, work, columns) {
      if (!scan.snapshot) return;
      const files = planned.map(({ file }) => file);
      await notingDamage(run, cluster, scan, files, () => work(groupOf(cluster, scan, files, columns)));
    },

    async scanDeletes(scan, files, found) {
      if (!scan.snapshot || files.length === 0) return;
      const entries = atSnapshot(`${cluster.tableName(scan.name)}.position_deletes`, scan.snapshot["snapshot-id"]);
      await notingDamage(run, cluster, scan, files, async () => {
        const targets = await cluster.all<DeleteTarget & { file: string }>(
          `SELECT delete_file_path AS file, file_path AS location, count(pos) AS "rows" FROM ${entries} GROUP BY 1, 2`,
        );
        const byFile = groupBy(targets, ({ file }) => file);
        for (const file of files) found(file, byFile.get(file.file_path) ?? []);
      });
    },

    slices: () => oneSlice(cluster),
    groupWithExamples,
  };
}
