// The catalog's tables as the views that a query reads. Each shows an empty stand-in until its files are chosen.
import type { TableName } from "../catalog/catalog.ts";
import { loadTable, tablesToSuggest } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { refuseCaseTwins } from "../engine/case-twins.ts";
import { fetchFiles, type LocalFile } from "../engine/duckdb/fetch.ts";
import { selectRows } from "../engine/duckdb/select.ts";
import { type Session, StatementError } from "../engine/session.ts";
import { quoteName, quoteText, RESERVED_PREFIX } from "../engine/sql.ts";
import { selectNothing, sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import { currentSchema, currentSnapshot } from "../iceberg/metadata.ts";
import { mayMatch, planFiles } from "../iceberg/scan.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { needsOf, planScans } from "./needs.ts";

interface ViewedTable {
  readonly metadata: TableMetadata;
  /** Names the empty table, and the variable with the SELECT that the views show. */
  readonly standIn: string;
}

/** Makes each name that a query uses a view of that catalog table. */
export async function createViews(
  run: Run,
  session: Session,
  references: readonly (readonly string[])[],
): Promise<ViewedTable[]> {
  const tables = new Map<string, ViewedTable>();
  const views = new Set<string>();

  for (const parts of references) {
    const name = await matchName(run, parseTableName(parts.join("."), run.config.catalog.namespace));
    const tableText = formatTableName(name);
    // Read once, so that every mention of a table sees the same snapshot.
    if (!tables.has(tableText)) {
      const { metadata } = await loadTable(run, name);
      const { fields } = currentSchema(metadata);
      refuseCaseTwins(fields);
      const standIn = `${RESERVED_PREFIX}table${tables.size}`;
      await session.run(`CREATE TEMP TABLE ${standIn} AS ${selectNothing(fields, false)};
        SET VARIABLE ${standIn} = 'FROM temp.${standIn}'`);
      tables.set(tableText, { metadata, standIn });
    }
    const view = JSON.stringify([tableText, ...parts.map((part) => part.toLowerCase())]);
    const { standIn } = required(tables.get(tableText), "a table");
    if (!views.has(view)) await createView(session, parts, `FROM query(getvariable('${standIn}'))`);
    views.add(view);
  }
  return [...tables.values()];
}

/** Fetches the files and columns that the query can touch, and has the views show them. */
export async function fillViews(
  run: Run,
  session: Session,
  tables: readonly ViewedTable[],
  query: string,
): Promise<LocalFile[]> {
  const plan = tables.length > 0 ? await planScans(session, query) : [];
  const files: LocalFile[] = [];
  for (const { metadata, standIn } of tables) {
    const { fields } = currentSchema(metadata);
    const { columns, scans } = needsOf(plan, standIn, fields);
    const snapshot = scans.length > 0 ? currentSnapshot(metadata) : undefined;
    const planned = await planFiles(run.storage, metadata, snapshot, scans.length === 1 ? scans[0] : []);
    const chosen = planned.filter(({ file }) => scans.some((filters) => mayMatch(metadata, file, filters)));
    const fetched = await fetchFiles(run, chosen, columns.length < fields.length ? columns : undefined);
    for (const file of fetched.files) files.push(file);
    // Rows can only be counted if they have a column, but none of its bytes are read.
    const rows = await selectRows(session, metadata, columns.length > 0 ? columns : fields.slice(0, 1), fetched.files);
    const values = fields.map((field) =>
      columns.includes(field)
        ? quoteName(field.name)
        : `CAST(NULL AS ${sqlType(field.type)}) AS ${quoteName(field.name)}`,
    );
    await session.run(`SET VARIABLE ${standIn} = ${quoteText(`SELECT ${values.join(", ")} FROM (${rows})`)}`);
  }
  return files;
}

/** The catalog minds letter case and SQL does not: an exact match wins, and otherwise the only one in any case. */
async function matchName(run: Run, written: TableName): Promise<TableName> {
  if ((await run.catalog.metadataLocation(written)) !== undefined) return written;
  const text = formatTableName(written).toLowerCase();
  const alike = (await tablesToSuggest(run)).filter((name) => formatTableName(name).toLowerCase() === text);
  return alike.length === 1 ? required(alike[0], "a name") : written;
}

async function createView(session: Session, parts: readonly string[], select: string): Promise<void> {
  const names = parts.map(quoteName);
  if (names.length === 3) await session.run(`ATTACH IF NOT EXISTS ':memory:' AS ${names[0]}`).catch(nameClash);
  if (names.length > 1)
    await session.run(`CREATE SCHEMA IF NOT EXISTS ${names.slice(0, -1).join(".")}`).catch(nameClash);
  await session.run(`CREATE VIEW ${names.join(".")} AS ${select}`).catch(nameClash);

  function nameClash(error: unknown): never {
    if (!(error instanceof StatementError) || !/already exists|Ambiguous|reserved|system catalog/i.test(error.reason))
      throw error;
    throw new Scd2Error(
      "usage",
      `In SQL the name ${parts.join(".")} clashes with another. Read this table with show. (${error.reason})`,
    );
  }
}
