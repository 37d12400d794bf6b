// Rows go to a staging table, are compared there, and then take the target's place a partition at a time.
import { randomBytes } from "node:crypto";
import { rm } from "node:fs/promises";
import { startPart } from "../../engine/context.ts";
import { copyParquet } from "../../engine/duckdb/copy-parquet.ts";
import { required, Scd2Error } from "../../errors.ts";
import type { Selection } from "../../query/selection.ts";
import type { Run, Stage } from "../../run/run.ts";
import { clickHouseName, clickHouseText } from "../../sources/databases/clickhouse/sql.ts";
import { readGroups } from "../read.ts";
import { createStatement, type MergeTree } from "./layout.ts";
import type { Server } from "./server.ts";
import { type Survey, selectColumns } from "./survey.ts";
import { partitionsOf, qualified, storedPartitions, type Target } from "./target.ts";

const STAGING = "__scd2_staging_";
const WRITER_OPTIONS = "FORMAT parquet, COMPRESSION snappy, WRITE_BLOOM_FILTER false, RETURN_STATS";

export interface Job {
  readonly run: Run;
  readonly server: Server;
  readonly selection: Selection;
  readonly layout: MergeTree;
  readonly target: Target;
  readonly found: Survey;
  /** What gives way to the rows: nothing, their partitions, everything, or the days that this finds. */
  readonly replaces: "nothing" | "partitions" | "table" | (() => Promise<string[]>);
}

/** Returns the bytes that were sent. */
export async function publish(job: Job): Promise<number> {
  const { run, server, layout, target } = job;
  const name = `${target.name}${STAGING}${randomBytes(4).toString("hex")}`;
  const staging = qualified(server, name);
  try {
    await server.run(target.exists ? `CREATE TABLE ${staging} AS ${target.quoted}` : createStatement(layout, staging));
    await dropOtherStaging(job, name);
    const part =
      typeof job.replaces === "function" ? await keepOtherDays(job, staging, await job.replaces()) : undefined;
    const bytes = await run.stage("write", (stage) => send(job, stage, staging));
    await run.stage("verify", () => compare(job, staging, part));
    await run.stage("swap", () => swap(job, name, part));
    return bytes;
  } finally {
    server.tidy(`DROP TABLE IF EXISTS ${staging}`);
  }
}

/**
 * Clears up after killed exports. It also stops one that still runs before the target is read, since each would
 * otherwise put back the other's days as they were.
 */
async function dropOtherStaging({ server, target }: Job, own: string): Promise<void> {
  const prefix = target.name + STAGING;
  const tables = await server.distinct(
    ["name"],
    `FROM system.tables WHERE database = ${clickHouseText(server.database)} AND startsWith(name, ${clickHouseText(prefix)})`,
  );
  for (const name of tables.flat()) {
    if (name === own || !/^[0-9a-f]{8}$/.test(name.slice(prefix.length))) continue;
    await server.run(`DROP TABLE IF EXISTS ${qualified(server, name)} SYNC`);
  }
}

/** Some days of some partitions. The conditions are in ClickHouse's SQL. */
interface Part {
  readonly partitions: readonly string[];
  readonly isReplaced: string;
  readonly isKept: string;
}

const listOf = (texts: readonly string[]): string => `[${texts.map(clickHouseText).join(", ")}]`;

/** The parts are linked, not selected, so rows and columns that this user cannot see stay too. */
async function keepOtherDays({ server, layout, target, found }: Job, staging: string, old: string[]): Promise<Part> {
  const days = [...new Set([...found.days, ...old])];
  const partitions = partitionsOf(layout, days, true);
  const isReplaced = `has(${listOf(days)}, toString(${clickHouseName(required(layout.period, "a period").name)}))`;
  for (const id of partitions) {
    await server.run(`ALTER TABLE ${staging} ATTACH PARTITION ID '${id}' FROM ${target.quoted}`);
  }
  if (old.length > 0) await server.run(`ALTER TABLE ${staging} DELETE WHERE ${isReplaced}`);
  return { partitions, isReplaced, isKept: `has(${listOf(partitions)}, _partition_id) AND NOT ${isReplaced}` };
}

async function send({ run, server, selection, layout, found }: Job, stage: Stage, staging: string): Promise<number> {
  const into = `${staging} (${layout.columns.map(({ name }) => clickHouseName(name)).join(", ")})`;
  let bytes = 0;
  stage.expect(found.rows);
  await readGroups(run, selection, found.groups, async ({ files }, rows, session) => {
    const done = startPart(stage);
    const path = run.scratchPath(".parquet");
    const select = selectColumns(layout.columns, rows);
    const [file] = await copyParquet(session, { select, path, options: WRITER_OPTIONS });
    const { count, file_size_bytes: size } = required(file, "a written file");
    await server.insert(into, path);
    await rm(path);
    bytes += Number(size);
    done(`${files.length} files`, Number(count), Number(size));
  });
  return bytes;
}

async function compare({ server, target, found }: Job, staging: string, part: Part | undefined): Promise<void> {
  const refuse = (problem: string, remedy: string): never => {
    throw new Scd2Error("service", `${problem}, so ${target.name} was left as it was. ${remedy}.`);
  };
  const { totals } = found;
  const sql = totals.map(({ theirs }) => `ifNull(${theirs}, 0)`);
  const stored = await server.row(sql, `FROM ${staging} WHERE ${part?.isReplaced ?? "1"}`);
  for (const [index, { name, value }] of totals.entries()) {
    if (stored[index] === String(value)) continue;
    refuse(
      `In ClickHouse ${name} came to ${stored[index]}, and in the table to ${value}`,
      "Look for a TTL or a row policy on it, and run the command again",
    );
  }
  if (!part) return;
  const [[kept], [present]] = await Promise.all([
    server.row(["count()"], `FROM ${staging} WHERE ${part.isKept}`),
    server.row(["count()"], `FROM ${target.quoted} WHERE ${part.isKept}`),
  ]);
  if (kept === present) return;
  refuse(
    `The days to keep had ${kept} rows, and now show ${present}`,
    "Run the command again when nothing else writes",
  );
}

function lostRows({ name }: Target, partition: string): Scd2Error {
  return new Scd2Error(
    "service",
    `The rows sent for partition ${partition} are gone from the staging table, so that partition of ${name} was left ` +
      "as it was. Look for a TTL on it, and run the command again.",
  );
}

async function swap({ server, layout, target, found, replaces }: Job, name: string, part?: Part): Promise<void> {
  const staging = qualified(server, name);
  if (!target.exists) return server.run(`RENAME TABLE ${staging} TO ${target.quoted}`);
  const filled = partitionsOf(layout, found.days, found.rows > 0);
  const others = replaces === "table" ? await storedPartitions(server, target.name) : (part?.partitions ?? []);
  const emptied: string[] = [];
  for (const id of new Set([...filled, ...others])) {
    // This fails if another export has dropped the staging table, which a list of its parts would take for empty.
    const [rows] = await server.row(["count()"], `FROM ${staging} WHERE _partition_id = '${id}'`);
    const verb = replaces === "nothing" ? "ATTACH" : "REPLACE";
    if (rows !== "0") await server.run(`ALTER TABLE ${target.quoted} ${verb} PARTITION ID '${id}' FROM ${staging}`);
    else if (filled.includes(id)) throw lostRows(target, id);
    else emptied.push(id);
  }
  for (const id of emptied) await server.run(`ALTER TABLE ${target.quoted} DROP PARTITION ID '${id}'`);
}
