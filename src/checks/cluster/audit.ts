import { groupBy } from "../../collections.ts";
import { RESERVED_PREFIX } from "../../engine/duckdb/address.ts";
import type { Cluster } from "../../engine/engine.ts";
import { selectOnCluster } from "../../engine/spark/read-table.ts";
import { atSnapshot, ROW_ORIGIN } from "../../engine/spark/statements.ts";
import { nameList } from "../../engine/sql.ts";
import { identityColumns } from "../../history/settings.ts";
import type { Snapshot } from "../../iceberg/types.ts";
import type { Stage } from "../../run/run.ts";
import { secondsSince } from "../../run/stages.ts";
import { type Contents, contentsSql, judgeDataFile, partitionSources } from "../data-files.ts";
import { judgeDeleteFile, type Target } from "../delete-files.ts";
import { judgeHistory } from "../history-rules.ts";
import type { Inventory } from "../inventory.ts";
import type { VersionCounts } from "../types.ts";
import { notingDamage } from "./damage.ts";
import { type Audit, outcomesOf, storedRows } from "./reading.ts";

const NONE: VersionCounts = { open: 0, closed: 0 };

/** Audits each file's row count and partition, and then the history. Returns the counts of versions. */
export async function auditOnCluster(cluster: Cluster, audit: Audit, inventory: Inventory): Promise<VersionCounts> {
  const { run, target, columns, findings } = audit;
  const { snapshot, history } = target;
  // Iceberg would answer a count from the manifests, which are what is being checked.
  await cluster.setOptions({ "spark.sql.iceberg.aggregate-push-down.enabled": "false" });
  await run.stage("keys", async (stage) => {
    for (const auditFiles of [auditDeleteFiles, auditDataFiles]) {
      if (snapshot && !findings.hasLostFiles()) await auditFiles(cluster, audit, { ...inventory, snapshot, stage });
    }
  });
  return run.stage("history", async (stage) => {
    if (findings.hasLostFiles()) {
      run.notice("Spark cannot read around a lost file. To check the other files' rows, leave out --engine spark.");
      return NONE;
    }
    const started = performance.now();
    const versions = storedRows(cluster, audit, [...identityColumns(history), history.validTo]);
    const counts = findings.addOutcomes(await outcomesOf(cluster, judgeHistory(columns, `(${versions})`)));
    stage.done({ name: "all keys", rows: counts.open + counts.closed, bytes: 0, seconds: secondsSince(started) });
    return counts;
  });
}

type Files = Inventory & { readonly snapshot: Snapshot; readonly stage: Stage };

async function auditDeleteFiles(
  cluster: Cluster,
  audit: Audit,
  { data, deletes, snapshot, stage }: Files,
): Promise<void> {
  if (deletes.length === 0) return;
  const entries = atSnapshot(`${cluster.tableName(audit.target.table.name)}.position_deletes`, snapshot["snapshot-id"]);
  const targets = await notingDamage(cluster, audit, { files: deletes, stage }, () =>
    cluster.all<Target & { file: string }>(
      `SELECT delete_file_path AS file, file_path AS location, count(pos) AS "rows" FROM ${entries} GROUP BY 1, 2`,
    ),
  );
  if (!targets) return;
  const byFile = groupBy(targets, ({ file }) => file);
  const live = new Map(data.map(({ file }) => [file.file_path, file]));
  for (const file of deletes) judgeDeleteFile(file, byFile.get(file.file_path) ?? [], live, audit.findings);
}

async function auditDataFiles(cluster: Cluster, audit: Audit, { data, snapshot, stage }: Files): Promise<void> {
  const { run, target, findings } = audit;
  const { table, schema, history } = target;
  const sources = [...new Set([history.validTo, ...partitionSources(run, table.metadata, schema, data)])];
  const identity = identityColumns(history);
  const [file, deleted] = [`${RESERVED_PREFIX}file`, `${RESERVED_PREFIX}deleted`];
  const origin = [`${ROW_ORIGIN.file} AS ${file}`, `_deleted AS ${deleted}`];
  const rows = selectOnCluster(cluster, { ...table, snapshot }, [...new Set([...identity, ...sources])], origin);
  // Iceberg gives deleted rows only to a query that uses `_deleted`. Damage to a key should show here, not later.
  const used = `max(hash(${deleted}, ${nameList(identity)})) AS used`;
  const files = data.map((each) => each.file);
  const contents = await notingDamage(cluster, audit, { files, stage }, () =>
    cluster.all<Contents & { file: string }>(
      `SELECT ${file} AS file, ${contentsSql(cluster.dialect, sources)}, ${used} FROM (${rows}) GROUP BY 1`,
    ),
  );
  if (!contents) return;
  const byFile = new Map(contents.map((each) => [each.file, each]));
  for (const each of files) judgeDataFile(table.metadata, each, sources, byFile.get(each.file_path), findings);
}
