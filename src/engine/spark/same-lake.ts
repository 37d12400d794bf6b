// The cluster has settings of its own for the catalog. These checks show that they lead to our tables.

import { randomBytes } from "node:crypto";
import type { Catalog } from "../../catalog/catalog.ts";
import type { Table } from "../../catalog/table.ts";
import { formatTableName } from "../../catalog/table-name.ts";
import { Scd2Error } from "../../errors.ts";
import { currentSchema } from "../../iceberg/metadata.ts";
import { nestedFields } from "../../iceberg/schema.ts";
import type { SqlSession } from "../engine.ts";
import { StatementError } from "../session.ts";
import { quoteName } from "../sql.ts";

function anotherCatalog(name: string, evidence: string): Scd2Error {
  return new Scd2Error(
    "usage",
    `The cluster's catalog "${name}" is not ours: ${evidence}. Nothing was written. ` +
      `Point spark.sql.catalog.${name}.uri at the database of [catalog] uri.`,
  );
}

/** Where a name is no table's, Iceberg looks for a view, which a catalog in the older schema cannot hold. */
function isNotFound(error: unknown): boolean {
  const words = /^\[(SCHEMA|TABLE_OR_VIEW)_NOT_FOUND\]|initialized without view support/;
  return error instanceof StatementError && words.test(error.reason);
}

/** Equal tables would not prove it: the cluster may have a copy of the catalog, and a new one has no tables at all. */
export async function expectCatalog(cluster: SqlSession, catalog: Catalog, name: string): Promise<void> {
  const mark = `scd2_mark_${randomBytes(8).toString("hex")}`;
  try {
    await catalog.withNamespace(mark, () => cluster.run(`DESCRIBE NAMESPACE ${quoteName(name)}.${quoteName(mark)}`));
  } catch (error) {
    throw isNotFound(error) ? anotherCatalog(name, "it does not show what we write to ours") : error;
  }
}

export async function expectTable(
  cluster: SqlSession & { tableName(name: Table["name"]): string },
  catalog: Catalog,
  name: string,
  table: Table,
): Promise<void> {
  const text = formatTableName(table.name);
  const unreadable = currentSchema(table.metadata).fields.find((field) =>
    [field, ...nestedFields(field.type)].some(({ type }) => type === "time"),
  );
  if (unreadable) {
    const message = `Spark cannot open ${text}, whose column "${unreadable.name}" holds a time of day.`;
    throw new Scd2Error("usage", `${message} Leave out --engine spark.`);
  }
  const versions = await cluster
    .all<{ file: string }>(`SELECT file FROM ${cluster.tableName(table.name)}.metadata_log_entries`)
    .catch((error) => {
      if (
        error instanceof StatementError &&
        /NotFoundException|Failed to open input|Location does not/.test(error.reason)
      )
        throw new Scd2Error(
          "usage",
          `The cluster cannot find the files of ${text}. Give it our storage. (${error.reason})`,
        );
      throw isNotFound(error) ? anotherCatalog(name, `it has no table ${text}`) : error;
    });
  const has = (location: string | undefined): boolean => versions.some(({ file }) => file === location);
  // The log is short, so other writers may have pushed our version out of it.
  if (has(table.metadataLocation) || has(await catalog.metadataLocation(table.name))) return;
  throw anotherCatalog(name, `its ${text} is at ${versions.at(-1)?.file}, and ours at ${table.metadataLocation}`);
}
