import { rm } from "node:fs/promises";
import type { Table } from "../../catalog/table.ts";
import { pack } from "../../collections.ts";
import { currentSchema, defaultSpec } from "../../iceberg/metadata.ts";
import { planFiles } from "../../iceberg/scan.ts";
import { type EngineContext, secondsSince } from "../context.ts";
import { namingDamage } from "../damage.ts";
import { DUCKDB } from "../dialect.ts";
import type { Engine, PendingFiles, Relation, TableScan } from "../engine.ts";
import { partitionColumns } from "../partition-columns.ts";
import type { Kept } from "../session.ts";
import { quoteText, readParquet } from "../sql.ts";
import { type CountedPartition, PART, writeTarget } from "../target.ts";
import { selectNothing } from "../types.ts";
import { copyToScratch, inAnyOrder } from "./copy-parquet.ts";
import { JOINS_AS_WRITTEN } from "./database.ts";
import { fetchFiles, inBatches, suspectsOf } from "./fetch.ts";
import { locateRows } from "./locate.ts";
import { joinByRanges } from "./range-join.ts";
import { copyTable, readFiles } from "./read-files.ts";
import { duckDbScanner } from "./scanner.ts";
import { selectRows } from "./select.ts";
import { deferWrite } from "./sort.ts";
import { withUploads } from "./uploads.ts";
import { reportFiles, writeFiles } from "./write.ts";

const SAVED_ROWS = 1_000_000;

function inOnePartition(run: EngineContext, { metadata }: Table, select: string, only: CountedPartition): PendingFiles {
  const target = { ...writeTarget(metadata), sortOrderId: undefined };
  const rows = {
    select: `SELECT *, 0 AS ${PART} FROM (${select})`,
    partitions: [only],
    count: only.rows,
    sorted: true,
  };
  return (commit) =>
    withUploads(run, metadata, async (uploads) => {
      const added = await run.stage("store", async (stage) => {
        const started = performance.now();
        const files = await inAnyOrder(run, (session) => writeFiles(run, session, target, rows));
        reportFiles(stage, target, files, secondsSince(started));
        await uploads.add(files);
        return uploads.finished();
      });
      return commit(added);
    });
}

export function openEngine(run: EngineContext): Engine {
  const { session } = run.duckdb;
  let tables = 0;
  /** What the running `scoped` work has kept and read. */
  let scope: (Kept | Relation)[] | undefined;

  function inScope<T extends Kept | Relation>(result: T): T {
    scope?.push(result);
    return result;
  }

  async function keepTable(create: (name: string) => Promise<void>): Promise<Kept> {
    const name = `kept_${tables++}`;
    await create(name);
    return inScope({ name, release: () => engine.run(`DROP TABLE IF EXISTS ${name}`) });
  }

  async function readTable(scan: TableScan): Promise<Relation> {
    const { metadata, snapshot, fields, filters = [], reduce } = scan;
    const planned = await planFiles(run.storage, metadata, snapshot, filters);
    const columns = fields.length === currentSchema(metadata).fields.length ? undefined : fields;
    const { files: needed, wanted } = await locateRows(run, planned, fields, {
      metadata,
      filters: scan.wholeFiles ? [] : filters,
    });
    if (!reduce) {
      const { files, release } = await fetchFiles(run, needed, columns, wanted);
      const select = await selectRows(await session(), metadata, fields, files);
      return inScope({ select, suspects: suspectsOf(files), release });
    }
    const { name, release } = await engine.keep(reduce(selectNothing(fields, false)));
    for await (const batch of inBatches(run, needed, columns, wanted)) {
      const rows = await selectRows(await session(), metadata, fields, batch);
      await engine.namingDamage(suspectsOf(batch), () => engine.run(`INSERT INTO ${name} ${reduce(rows)}`));
    }
    return { select: `SELECT * FROM ${name}`, suspects: [], release };
  }

  const engine: Engine = {
    dialect: DUCKDB,
    notices: [],
    scanner: duckDbScanner(run),
    batches: pack,
    run: async (sql) => (await session()).run(sql),
    all: async (sql) => (await session()).all(sql),
    one: async (sql) => (await session()).one(sql),
    verify: async (sql) => (await session()).verify(sql),
    readTable,
    readFiles: async (files) => readFiles(files),
    tableAsSource: ({ metadata }) => copyTable(run, metadata),

    selectAsSource: async (select) => [await copyToScratch(run, select, "lz4")],

    async keep(select, { large, hashRight } = {}) {
      if (large) {
        const path = await copyToScratch(run, select, "lz4", hashRight ? JOINS_AS_WRITTEN : "");
        return inScope({ name: readParquet([path]), release: () => rm(path, { force: true }) });
      }
      return keepTable((name) => engine.run(`CREATE TABLE ${name} AS ${select}`));
    },

    keepJoin: (join) => keepTable((name) => joinByRanges(run, name, join)),

    async scoped(work) {
      const results: (Kept | Relation)[] = [];
      const suspects = () => results.flatMap((each) => ("suspects" in each ? each.suspects : []));
      await engine.run(`SET preserve_insertion_order = false; ${JOINS_AS_WRITTEN}`);
      scope = results;
      const result = await work()
        .catch((error: unknown) => engine.namingDamage(suspects(), () => Promise.reject(error)))
        .finally(() => {
          scope = undefined;
        });
      for (const each of results) await each.release();
      await engine.run("SET preserve_insertion_order = true");
      return result;
    },

    async writeTable(table, select, partition) {
      if (partition) return inOnePartition(run, table, select, partition);
      const write = await deferWrite(run, await session(), writeTarget(table.metadata), select);
      return (commit) =>
        withUploads(run, table.metadata, async (uploads) => {
          await uploads.add(await write());
          return commit(await uploads.finished());
        });
    },

    partitionColumns: ({ schema, metadata }) => partitionColumns(schema, defaultSpec(metadata)),
    stage: async (plan, incoming) => (await import("./merge/merge.ts")).stageMerge({ ...plan, run }, incoming),

    async saveRows(select, path) {
      await engine.run(`COPY (FROM (${select}) LIMIT ${SAVED_ROWS}) TO ${quoteText(path)} (FORMAT json)`);
      return SAVED_ROWS;
    },

    namingDamage: async (suspects, work) => namingDamage(await session(), suspects, work),

    // It has every type, and no catalog of its own. The run closes its database.
    expectColumns() {},
    async expectSql() {},
    expectPull() {},
    async expectTable() {},
    async expectCatalog() {},
    async close() {},
  };
  return engine;
}
