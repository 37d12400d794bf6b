import { sumOf } from "../collections.ts";
import { selectRows } from "../engine/duckdb/select.ts";
import type { OpenHistory } from "../history/open.ts";
import { identityColumns } from "../history/settings.ts";
import type { Run } from "../run/run.ts";
import type { Columns } from "./columns.ts";
import { auditDataFiles, partitionSources } from "./data-files.ts";
import { auditDeleteFiles } from "./delete-files.ts";
import type { Findings } from "./findings.ts";
import type { Inventory } from "./inventory.ts";
import { readFiles, withoutDeletes } from "./read-files.ts";
import { Slices } from "./slices.ts";

/** Reads the key and validity of every live row. Each file's row count and partition are audited while it is at hand. */
export function readKeys(
  run: Run,
  { table: { metadata }, schema, history }: OpenHistory,
  columns: Columns,
  { data, deletes }: Inventory,
  findings: Findings,
): Promise<Slices> {
  return run.stage("keys", async (stage) => {
    const session = await run.duckdb.session();
    const live = new Map(data.map(({ file }) => [file.file_path, file]));
    await readFiles(run, { files: deletes.map(withoutDeletes), stage, findings }, (group) =>
      auditDeleteFiles(session, group, live, findings),
    );

    const fields = [...identityColumns(history), history.validTo];
    const sources = [...new Set([history.validTo, ...partitionSources(run, metadata, schema, data)])];
    const rows = sumOf(data, ({ file }) => file.record_count);
    const keys = new Slices(run, columns.key, { rows, columns: fields.length });
    const needed = [...new Set([...fields, ...sources])];
    await readFiles(run, { files: data, columns: needed, stage, findings }, async (group) => {
      await auditDataFiles(session, metadata, sources, group, findings);
      const select = await selectRows(session, metadata, fields, group);
      await keys.add(session, `SELECT ${columns.renaming(fields)} FROM (${select})`);
    });
    return keys;
  });
}
