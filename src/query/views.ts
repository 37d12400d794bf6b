import type { TableName } from "../catalog/catalog.ts";
import { loadTable } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { fetchFiles, type LocalFile } from "../engine/duckdb/fetch.ts";
import { selectRows } from "../engine/duckdb/select.ts";
import type { Session } from "../engine/engine.ts";
import { StatementError } from "../engine/session.ts";
import { quoteName } from "../engine/sql.ts";
import { required, Scd2Error } from "../errors.ts";
import { currentSchema, currentSnapshot } from "../iceberg/metadata.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { Run } from "../run/run.ts";

/** Makes each name that a query uses a view of that catalog table. Returns the files behind the views. */
export async function createViews(
  run: Run,
  session: Session,
  references: readonly (readonly string[])[],
): Promise<LocalFile[]> {
  const known = references.length > 0 ? await run.catalog.list() : [];
  const selects = new Map<string, string>();
  const views = new Set<string>();
  const files: LocalFile[] = [];

  for (const parts of references) {
    const name = matchName(known, parseTableName(parts.join("."), run.config.catalog.namespace));
    const tableText = formatTableName(name);
    // Read once, so that every mention of a table sees the same snapshot.
    if (!selects.has(tableText)) {
      const { metadata } = await loadTable(run, name);
      const fetched = await fetchFiles(run, await planFiles(run.storage, metadata, currentSnapshot(metadata)));
      for (const file of fetched.files) files.push(file);
      selects.set(tableText, await selectRows(session, metadata, currentSchema(metadata).fields, fetched.files));
    }
    const view = JSON.stringify([tableText, ...parts.map((part) => part.toLowerCase())]);
    if (!views.has(view)) await createView(session, parts, required(selects.get(tableText), "a table's rows"));
    views.add(view);
  }
  return files;
}

/** The catalog minds letter case and SQL does not: an exact match wins, and otherwise the only one in any case. */
function matchName(known: readonly TableName[], written: TableName): TableName {
  const text = formatTableName(written).toLowerCase();
  const alike = known.filter((name) => formatTableName(name).toLowerCase() === text);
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
