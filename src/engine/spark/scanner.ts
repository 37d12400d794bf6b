import { groupBy, sumOf } from "../../collections.ts";
import { Scd2Error } from "../../errors.ts";
import { isVector } from "../../iceberg/position-deletes.ts";
import type { DataFile, Field, IcebergType } from "../../iceberg/types.ts";
import { type EngineContext, startPart } from "../context.ts";
import { withoutDeletes } from "../duckdb/fetch.ts";
import { readFiles } from "../duckdb/scanner.ts";
import type { DeleteTarget, FileGroup, FileScan, Grouping, Hashing, Scanner, Slices } from "../scanner.ts";
import { type Row, type SqlSession, StatementError } from "../session.ts";
import { nameList, quoteName, RESERVED_PREFIX, readParquet, unionAll } from "../sql.ts";
import type { Cluster } from "./cluster.ts";
import { suspectsAmong, throwNamingFile } from "./damage.ts";
import { selectOnCluster } from "./read-table.ts";
import { atSnapshot, ROW_ORIGIN } from "./statements.ts";

const HASHING: Hashing = {
  row: (columns) => `xxhash64(${columns.flatMap(({ name, type }) => ingredients(quoteName(name), type)).join(", ")})`,
  bucket: (key, bits) => `CAST(shiftrightunsigned(xxhash64(${key}), ${64 - bits}) AS INTEGER)`,
  // In halves, which cannot overflow.
  sum: (hash) =>
    `CAST(CAST(sum(shiftright(${hash}, 32)) AS DECIMAL(20,0)) * ${2 ** 32} + sum(${hash} & ${2 ** 32 - 1}) AS VARCHAR)`,
  ofTopRank: (hash, rank) => `max(named_struct('rank', ${rank}, 'hash', ${hash})).hash`,
};

/** Spark's hash passes over a NULL and runs lists together, so each value says whether it is there. */
function ingredients(value: string, type: IcebergType, depth = 0): string[] {
  const item = `item${depth}`;
  const ofList = (list: string, element: IcebergType): string[] => [
    `size(${list})`,
    `transform(${list}, ${item} -> xxhash64(${ingredients(item, element, depth + 1).join(", ")}))`,
  ];
  const isNull = `${value} IS NULL`;
  if (typeof type === "string") return [isNull, value];
  if (type.type === "list") return [isNull, ...ofList(value, type.element)];
  if (type.type === "map") {
    return [isNull, ...ofList(`map_keys(${value})`, type.key), ...ofList(`map_values(${value})`, type.value)];
  }
  return [
    isNull,
    ...type.fields.flatMap((field) => ingredients(`${value}.${quoteName(field.name)}`, field.type, depth)),
  ];
}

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
  const done = startPart(stage);
  const [rows, bytes] = [sumOf(files, (file) => file.record_count), sumOf(files, (file) => file.file_size_in_bytes)];
  stage.expect(rows);
  try {
    await work();
    done(`${files.length} files`, rows, bytes);
  } catch (error) {
    if (!(error instanceof StatementError)) throw error;
    const parquet = files.filter((file) => !isVector(file));
    const suspects = [...files.filter(isVector), ...(parquet.length > 0 ? await suspectsAmong(cluster, parquet) : [])];
    await readFiles(run, scan, suspects.map(withoutDeletes), async (group, session) => {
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
    partitionBucket: (count, value) => `${quoteName(run.config.catalog.name)}.system.bucket(${count}, ${value})`,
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
        for (const file of files) {
          const named = byFile.get(file.file_path) ?? [];
          found(file, isVector(file) ? named.filter(({ location }) => location === file.referenced_data_file) : named);
        }
      });
    },

    slices: () => oneSlice(cluster),
    groupWithExamples,
  };
}
