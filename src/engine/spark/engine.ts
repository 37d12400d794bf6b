import { writeFile } from "node:fs/promises";
import { formatTableName } from "../../catalog/table-name.ts";
import { ANY_ORIGIN } from "../../catalog/temporary.ts";
import { Scd2Error } from "../../errors.ts";
import { idleOnSpark } from "../../options/idle.ts";
import type { EngineContext } from "../context.ts";
import type { Engine } from "../engine.ts";
import { asInvalidSetting, type Kept } from "../session.ts";
import { quoteText } from "../sql.ts";
import { openCluster } from "./cluster.ts";
import { throwNamingFile } from "./damage.ts";
import { stageMerge } from "./merge/merge.ts";
import { copyFooter, readFiles, selectOrigin, tableAsSource } from "./read-files.ts";
import { rangeCondition, safeFilters, selectOnCluster, sparkColumns } from "./read-table.ts";
import { sparkScanner } from "./scanner.ts";
import { selectJsonLines } from "./statements.ts";
import { writeOnCluster } from "./write.ts";

/** A cluster cannot write to our disk, so its rows are a sample that passes through this process. */
const SAVED_ROWS = 10_000;

/** A checkpoint keeps constraints on columns that it lacks, and a union over it then fails to plan. */
const CONSTRAINTS = "spark.sql.constraintPropagation.enabled";

const COMMANDS = ["copy_init", "join", "check", "mart"];

export function expectCommand(command: string): void {
  if (COMMANDS.includes(command)) return;
  const message = `${command} does not run on Spark: only ${COMMANDS.join(", ")} do. Leave out --engine spark.`;
  throw new Scd2Error("usage", message);
}

export function openEngine(context: EngineContext, command: string): Engine {
  const cluster = openCluster(context);
  const run = { ...context, cluster };

  let isScoped = false;

  async function keep(select: string): Promise<Kept> {
    // Scoped work builds each result on the last ones. Spark frees a checkpoint itself, after the session.
    if (isScoped) return { name: await cluster.checkpoint(select), async release() {} };
    const name = await cluster.keep(select);
    // A cluster that cannot be reached now must not turn a commit into a failure.
    return { name, release: () => cluster.run(`UNCACHE TABLE ${name}`).catch(() => undefined) };
  }

  return {
    ...cluster,
    notices: command === "check" ? [] : idleOnSpark(run.config.s3),
    scanner: sparkScanner(run, cluster),
    batches: (files) => [files],
    keep,
    keepJoin: ({ select, left, right }) => keep(select(left, right)),
    async scoped(work) {
      await cluster.setOptions({ [CONSTRAINTS]: "false" });
      isScoped = true;
      try {
        const result = await work();
        await cluster.setOptions({ [CONSTRAINTS]: undefined });
        return result;
      } finally {
        isScoped = false;
      }
    },

    copyFooter: (file, seemsParquet) => copyFooter(run, file, seemsParquet),
    readFiles: (files) => readFiles(cluster, files),
    tableAsSource: (table, location) => tableAsSource(cluster, table, location),

    async selectAsSource(rows, fields, location) {
      const columns = sparkColumns(fields, location);
      const select = `SELECT *, ${selectOrigin(quoteText(location), "0")} FROM ${(await keep(rows)).name}`;
      return { location, columns, select, dialect: cluster.dialect };
    },

    async readTable(scan) {
      const { fields, filters = [], reduce } = scan;
      const usable = safeFilters(scan, scan.wholeFiles ? [] : filters);
      const select = `SELECT * FROM (${selectOnCluster(cluster, scan, fields)}) WHERE ${rangeCondition(fields, usable)}`;
      if (!reduce) return { select, suspects: [], async release() {} };
      const { name, release } = await keep(reduce(select));
      return { select: `SELECT * FROM ${name}`, suspects: [], release };
    },

    writeTable: async (table, select, partition) => async (commit) =>
      (await writeOnCluster(run, table, select, partition && ANY_ORIGIN))(commit),

    // The cluster places each row itself.
    partitionColumns: () => [],
    stage: async (plan, incoming) => stageMerge({ ...plan, run }, incoming),

    async saveRows(select, path) {
      const rows = await cluster.all<{ line: string }>(`${selectJsonLines(select)} LIMIT ${SAVED_ROWS}`);
      await writeFile(path, rows.map(({ line }) => `${line}\n`).join(""));
      return SAVED_ROWS;
    },

    namingDamage: (_, work) => work().catch(throwNamingFile),
    expectSql: (select, setting) => cluster.verify(select).catch(asInvalidSetting(`${setting} for Spark`)),
    expectPull(pull) {
      throw new Scd2Error(
        "usage",
        `Spark cannot read ${pull}: a database is read by the embedded engine alone. ` +
          "Leave out --engine spark, or pull the relation into a table and name that.",
      );
    },
    expectColumns: (fields, table) => void sparkColumns(fields, formatTableName(table)),
  };
}
