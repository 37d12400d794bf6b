import { sumOf } from "../collections.ts";
import { identityColumns } from "../engine/narrow.ts";
import type { DeleteTarget, Slices } from "../engine/scanner.ts";
import { computedFields } from "../history/settings.ts";
import { partitionKey } from "../iceberg/partition.ts";
import { targetOf } from "../iceberg/position-deletes.ts";
import type { DataFile } from "../iceberg/types.ts";
import { type Audit, scanOf } from "./audit.ts";
import { auditPartition, type Contents, contentsSql, partitionProbes } from "./audit-partitions.ts";
import type { Findings } from "./findings.ts";

/** Compares each file's row count and partition with its rows. Returns the key and validity of every live row. */
export function auditFiles(audit: Audit): Promise<Slices> {
  const { run, target, columns, inventory, findings } = audit;
  const { table, schema, history } = target;
  const { scanner, dialect } = run.engine;
  return run.stage("keys", async (stage) => {
    const scan = scanOf(audit, stage);
    const live = new Map(inventory.data.map(({ file }) => [file.file_path, file]));
    const positions = inventory.deletes.filter((file) => file.content === 1);
    await scanner.scanDeletes(scan, positions, (file, named) => auditDeleteFile(file, named, live, findings));

    const fields = [...identityColumns(history), history.validTo, ...computedFields(history)];
    const probes = partitionProbes(run, table.metadata, schema, inventory.data);
    const sources = [...new Set([history.validTo, ...probes.map((probe) => probe.column)])];
    const rows = sumOf(inventory.data, ({ file }) => file.record_count);
    const keys = scanner.slices(columns.key, { rows, columns: fields.length });
    await scanner.scanData(
      scan,
      inventory.data,
      async (group) => {
        const contentsOf = await group.aggregate<Contents>(sources, contentsSql(dialect, probes));
        for (const file of group.files) {
          const found = contentsOf(file);
          auditRowCount(file, Number(found?.rows ?? 0), findings);
          if (found) auditPartition(table.metadata, file, probes, found, findings);
        }
        await keys.add(`SELECT ${columns.renaming(fields)} FROM (${await group.liveRows(fields)})`);
      },
      [...new Set([...fields, ...sources])],
    );
    return keys;
  });
}

function auditRowCount({ file_path, record_count }: DataFile, rows: number, findings: Findings): void {
  if (rows !== record_count) findings.addOnce("file-row-count", file_path, `${rows} rows, not ${record_count}`);
}

/** Readers pick delete files by partition and by target, so if either is wrong, deleted rows come back. */
function auditDeleteFile(
  file: DataFile,
  named: readonly DeleteTarget[],
  live: ReadonlyMap<string, DataFile>,
  findings: Findings,
): void {
  const rows = sumOf(named, (target) => Number(target.rows));
  auditRowCount(file, rows, findings);
  for (const { location } of named) {
    const [data, deletes] = [live.get(location), `it deletes rows of ${location}`];
    if (data && partitionKey(data) !== partitionKey(file)) {
      findings.addOnce("file-partition", file.file_path, `${deletes}, in another partition`);
    }
    if ((targetOf(file) ?? location) !== location) {
      findings.addOnce("file-bounds", file.file_path, `${deletes}, not of the file it is listed for`);
    }
  }
}
