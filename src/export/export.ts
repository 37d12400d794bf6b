import { partitionKey } from "../iceberg/partition.ts";
import { planSelection, type Selection } from "../query/selection.ts";
import { withRun } from "../run/with-run.ts";
import { exportToFolder } from "./folder.ts";
import { type ExportOptions, type ExportResult, ifExistsOf, isClickHouse } from "./options.ts";

/** Writes a table's rows to a folder in Hive's layout, or into ClickHouse. */
export function exportTable(options: ExportOptions): Promise<ExportResult> {
  return withRun("export", options, async (run) => {
    const mode = ifExistsOf(options);
    const send = isClickHouse(options.to)
      ? (await import("./clickhouse/export.ts")).exportToClickHouse
      : exportToFolder;
    return send(run, byPartition(await planSelection(run, options)), options, mode);
  });
}

/** Files of one partition mostly go to the same place, so they are read together. */
function byPartition(selection: Selection): Selection {
  const keyed = selection.files.map((each) => ({ each, key: partitionKey(each.file) }));
  keyed.sort((a, b) => Number(a.key > b.key) - Number(a.key < b.key));
  return { ...selection, files: keyed.map(({ each }) => each) };
}
