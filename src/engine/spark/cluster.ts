import { randomBytes, randomUUID } from "node:crypto";
import type { Catalog, TableName } from "../../catalog/catalog.ts";
import type { Table } from "../../catalog/table.ts";
import { formatTableName } from "../../catalog/table-name.ts";
import { required, Scd2Error } from "../../errors.ts";
import { currentSchema } from "../../iceberg/metadata.ts";
import { nestedFields } from "../../iceberg/schema.ts";
import { sparkSettings } from "../../options/spark.ts";
import type { EngineContext } from "../context.ts";
import { SPARK } from "../dialect.ts";
import type { Engine } from "../engine.ts";
import { type SqlSession, StatementError } from "../session.ts";
import { quoteName } from "../sql.ts";
import { Connection } from "./connection.ts";
import { type Plan, type Relation, rowsOf } from "./protocol.ts";
import { translate } from "./translate.ts";

/** One session on a Spark cluster. It connects on first use, and a call takes one statement. */
export interface Cluster extends SqlSession, Pick<Engine, "expectCatalog" | "expectTable" | "close"> {
  /** Sets session options. `undefined` unsets one. */
  setOptions(options: Readonly<Record<string, string | undefined>>): Promise<void>;
  /** SQL for the name of one of our tables. */
  tableName(name: TableName): string;
  /**
   * The name of a view of exactly these files, which must have one schema. It has no columns from folder names.
   * `extra` adds to its select list, and may use Spark's `_metadata`.
   */
  readParquet(locations: readonly string[], extra?: readonly string[]): Promise<string>;
  /** The same for ORC files, read as `schema`, which is in Spark's own words. */
  readOrc(locations: readonly string[], schema: string, extra: readonly string[]): Promise<string>;
  /** The name of a view of a SELECT, whose rows the executors keep from when they are first read until `close`. */
  keep(select: string): Promise<string>;
  /**
   * The same, but computed at once, and without its plan. Spark plans a kept view anew at each mention, so views that
   * build on one another take exponential time. Lost rows cannot be computed again, so two executors hold each.
   */
  checkpoint(select: string): Promise<string>;
}

export type SparkContext = EngineContext & { readonly cluster: Cluster };

/** What our SQL means depends on these, so they win over the cluster's defaults and over `[spark] options`. */
const OUR_OPTIONS = {
  "spark.sql.session.timeZone": "UTC",
  "spark.sql.ansi.enabled": "true",
  "spark.sql.storeAssignmentPolicy": "ANSI",
  "spark.sql.decimalOperations.allowPrecisionLoss": "false",
  "spark.sql.caseSensitive": "false",
  "spark.sql.variable.substitute": "false",
  "spark.sql.parser.escapedStringLiterals": "false",
  "spark.sql.parser.quotedRegexColumnNames": "false",
  "spark.sql.parquet.inferTimestampNTZ.enabled": "true",
  "spark.sql.orc.impl": "native",
  "spark.sql.files.ignoreCorruptFiles": "false",
  "spark.sql.files.ignoreMissingFiles": "false",
  "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning": "true",
  "spark.sql.connect.serverStacktrace.enabled": "false",
};

const relationOf = (sql: string): Relation => ({ sql: { query: translate(sql) } });
const planOf = (sql: string): Plan => ({ root: relationOf(sql) });

/** Spark passes over such a file without a word, even one that is named to it. */
const HIDDEN = /\/(\.[^/]*|_[^/=]*|[^/]*\._COPYING_)$/;

/** Exactly these files: no path is a glob, and no folder's name is a column. */
function filesRelation(
  locations: readonly string[],
  extra: readonly string[],
  source: { format: string; schema?: string; options?: Record<string, string> },
): Relation {
  const hidden = locations.find((location) => HIDDEN.test(location));
  if (hidden) throw new Scd2Error("usage", `Spark takes ${hidden} for a hidden file, and would skip it. Rename it.`);
  // Plain files are read by Hadoop, which calls S3 s3a, and globs every path.
  const paths = locations.map((location) => location.replace(/^s3:/, "s3a:").replace(/[\\{}[\]*?]/g, "\\$&"));
  const options = { recursiveFileLookup: "true", mergeSchema: "false", ...source.options };
  const input: Relation = { read: { dataSource: { ...source, options, paths } } };
  const expressions = ["*", ...extra].map((sql) => ({ expressionString: { expression: translate(sql) } }));
  return { project: { input, expressions } };
}

export function openCluster({ config, catalog, signal }: EngineContext): Cluster {
  const settings = sparkSettings(config.spark, config.baseDir);
  const { name: catalogName } = config.catalog;
  const connection = new Connection(settings, signal);
  let opened: Promise<void> | undefined;
  let views = 0;
  const kept: string[] = [];

  async function connected(): Promise<Connection> {
    opened ??= openSession(connection, settings.options, catalogName);
    await opened;
    return connection;
  }

  async function all<T>(sql: string): Promise<T[]> {
    const responses = await (await connected()).execute(planOf(sql));
    return responses.flatMap(({ arrowBatch }) => (arrowBatch ? rowsOf(arrowBatch.data) : [])) as T[];
  }

  async function createView(input: Relation): Promise<string> {
    const name = `scd2_view_${++views}`;
    await (await connected()).execute({ command: { createDataframeView: { input, name } } });
    return name;
  }

  const cluster: Cluster = {
    dialect: SPARK,
    all,
    one: async <T>(sql: string) => required((await all<T>(sql))[0], "a result row"),
    run: async (sql) => void (await (await connected()).execute(planOf(sql))),
    async verify(sql) {
      // Spark would run a command to learn its columns.
      await (await connected()).call("AnalyzePlan", { schema: { plan: planOf(`SELECT 1 FROM (${sql}\n)`) } });
    },
    setOptions: async (options) => setOptions(await connected(), options),
    tableName: ({ namespace, name }) => [catalogName, ...namespace.split("."), name].map(quoteName).join("."),
    async expectCatalog() {
      await connected();
      await expectCatalog(cluster, catalog, catalogName);
    },
    expectTable: (table) => expectTable(cluster, catalog, catalogName, table),
    readParquet: async (locations, extra = []) => {
      const options = { "parquet.page.verify-checksum.enabled": String(config.verifyPages) };
      return createView(filesRelation(locations, extra, { format: "parquet", options }));
    },
    readOrc: async (locations, schema, extra) => createView(filesRelation(locations, extra, { format: "orc", schema })),
    async keep(select) {
      // All sessions share Spark's cache, which knows files by their paths alone. The text makes the plan ours.
      const name = await createView(relationOf(`SELECT * FROM (${select}\n) WHERE '${randomUUID()}' IS NOT NULL`));
      kept.unshift(name);
      await cluster.run(`CACHE LAZY TABLE ${name}`);
      return name;
    },
    async checkpoint(select) {
      const storageLevel = { useDisk: true, useMemory: true, deserialized: true, replication: 2 };
      const checkpoint = { relation: relationOf(select), local: true, eager: true, storageLevel };
      const responses = await (await connected()).execute({ command: { checkpoint } });
      const result = required(responses.find((each) => each.checkpoint)?.checkpoint, "a checkpoint");
      return createView({ cached: result.relation });
    },
    close: () => connection.close(kept.map((name) => planOf(`UNCACHE TABLE IF EXISTS ${name}`))),
  };
  return cluster;
}

async function openSession(connection: Connection, given: Record<string, string>, catalogName: string): Promise<void> {
  await connection.open();
  const catalogKey = `spark.sql.catalog.${catalogName}`;
  // With its cache, Iceberg would go on reading the table as it was before our own commits.
  const options = { ...given, ...OUR_OPTIONS, [`${catalogKey}.cache-enabled`]: "false" };
  await setOptions(connection, options).catch((error) => {
    if (!(error instanceof StatementError)) throw error;
    throw new Scd2Error("usage", `Spark refused one of the options under [spark]: ${error.reason}`);
  });
  const [answer] = await connection.call("Config", { operation: { getOption: { keys: [catalogKey] } } });
  if (answer?.pairs[0]?.value) return;
  throw new Scd2Error(
    "usage",
    `The cluster has no catalog "${catalogName}", the name under [catalog]. ` +
      `Define ${catalogKey} in Spark's settings, or in options under [spark].`,
  );
}

async function setOptions(connection: Connection, options: Record<string, string | undefined>): Promise<void> {
  const given = Object.entries(options).map(([key, value]) => ({ key, value }));
  const pairs = given.filter(({ value }) => value !== undefined);
  const keys = given.filter(({ value }) => value === undefined).map(({ key }) => key);
  if (pairs.length > 0) await connection.call("Config", { operation: { set: { pairs } } });
  if (keys.length > 0) await connection.call("Config", { operation: { unset: { keys } } });
}

// The cluster has settings of its own for the catalog. These checks show that they lead to our tables.

function anotherCatalog(name: string, evidence: string): Scd2Error {
  return new Scd2Error(
    "usage",
    `The cluster's catalog "${name}" is not ours: ${evidence}. Nothing was written. ` +
      `Point spark.sql.catalog.${name}.uri at the database or server of [catalog] uri.`,
  );
}

/** Where a name is no table's, Iceberg looks for a view, which a catalog in the older schema cannot hold. */
function isNotFound(error: unknown): boolean {
  const words = /^\[(SCHEMA|TABLE_OR_VIEW)_NOT_FOUND\]|initialized without view support/;
  return error instanceof StatementError && words.test(error.reason);
}

/** Equal tables would not prove it: the cluster may have a copy of the catalog, and a new one has no tables at all. */
async function expectCatalog(cluster: SqlSession, catalog: Catalog, name: string): Promise<void> {
  const mark = `scd2_mark_${randomBytes(8).toString("hex")}`;
  try {
    await catalog.withNamespace(mark, () => cluster.run(`DESCRIBE NAMESPACE ${quoteName(name)}.${quoteName(mark)}`));
  } catch (error) {
    throw isNotFound(error) ? anotherCatalog(name, "it does not show what we write to ours") : error;
  }
}

async function expectTable(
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
