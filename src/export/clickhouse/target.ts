// The table in ClickHouse as it is before the export, and which of its rows give way.
import { quoteName, quoteText } from "../../engine/sql.ts";
import { required, Scd2Error } from "../../errors.ts";
import { codeOf } from "../../file-error.ts";
import type { Run } from "../../run/run.ts";
import { clickHouseName, clickHouseText } from "../../sources/databases/clickhouse/sql.ts";
import { expectType } from "./columns.ts";
import { type MergeTree, partitionKeyOf } from "./layout.ts";
import type { Server } from "./server.ts";

const ACCESS_DENIED = "497";

export interface Target {
  readonly name: string;
  /** With its database, for SQL. */
  readonly quoted: string;
  readonly exists: boolean;
  readonly hasRows: boolean;
  /** By the export's column names. */
  readonly types: ReadonlyMap<string, string>;
}

export function qualified({ database }: Server, table: string): string {
  return `${clickHouseName(database)}.${clickHouseName(table)}`;
}

/** A server shows a key much as its author spelt it. */
const bareKey = (key: string): string => key.replace(/^tuple\b|[`()]/g, "");

export async function findTarget(server: Server, name: string, layout: MergeTree): Promise<Target> {
  const quoted = qualified(server, name);
  const inDatabase = `WHERE database = ${clickHouseText(server.database)}`;
  const [table] = await server.distinct(
    ["engine", "partition_key", "ifNull(total_rows, 1)"],
    `FROM system.tables ${inDatabase} AND name = ${clickHouseText(name)}`,
  );
  if (!table) {
    const types = new Map(layout.columns.map((column) => [column.name, column.declared]));
    return { name, quoted, exists: false, hasRows: false, types };
  }
  const [engine, partitionKey = "", rows] = table;
  const text = `${server.database}.${name}`;
  const refuse = (problem: string, remedy: string): never => {
    throw new Scd2Error("usage", `${text} ${problem}. ${remedy}, or name a new table with --target-table.`);
  };
  if (engine !== "MergeTree") {
    refuse(`has the engine ${engine}, and an export fills only MergeTree`, "Make it a MergeTree on a single server");
  }
  const wanted = partitionKeyOf(layout);
  if (bareKey(partitionKey) !== bareKey(wanted)) {
    const [theirs, ours] = [partitionKey || "nothing", wanted || "nothing"];
    refuse(`is partitioned by ${theirs}, and the export by ${ours}`, "Give its date column to --partition-by");
  }
  const stored = await server.distinct(
    ["name", "type"],
    `FROM system.columns ${inDatabase} AND table = ${clickHouseText(name)}`,
  );
  const types = new Map(stored.map(([column = "", type = ""]) => [column, type]));
  for (const column of layout.columns) {
    const type = types.get(column.name);
    if (type !== undefined) expectType(column, type, text);
    else refuse(`has no column "${column.name}"`, `Add it as ${column.declared}, leave it out of --select`);
  }
  return { name, quoted, exists: true, hasRows: rows !== "0", types };
}

/** The target's days that meet a condition on the period. It is the export's own SQL, so our engine tests them. */
export async function daysMeeting(
  run: Run,
  server: Server,
  target: Target,
  { period }: MergeTree,
  condition: string,
): Promise<string[]> {
  const { name, source } = required(period, "a period");
  const stored = await server.distinct([clickHouseName(name)], `FROM ${target.quoted}`);
  const days = `SELECT unnest(CAST([${stored.flat().map(quoteText).join(", ")}] AS DATE[])) AS ${quoteName(source.name)}`;
  const session = await run.duckdb.session();
  const met = await session.all<{ iso: string }>(
    `SELECT CAST(${quoteName(source.name)} AS VARCHAR) AS iso FROM (${days}) WHERE ${condition}`,
  );
  return met.map(({ iso }) => iso);
}

/** ClickHouse's ids of the partitions that hold these days. A table with no period has one. */
export function partitionsOf({ period }: MergeTree, days: readonly string[], hasRows: boolean): string[] {
  if (!period) return hasRows ? ["all"] : [];
  return [...new Set(days.map((day) => String(Number(day.slice(0, 7).replace("-", "")))))];
}

/** `system.parts` also knows rows that a policy hides, but most servers show it only with a grant of its own. */
export async function storedPartitions(server: Server, table: string): Promise<string[]> {
  const parts = `FROM system.parts WHERE database = ${clickHouseText(server.database)}
    AND table = ${clickHouseText(table)} AND active AND rows > 0`;
  const ids = await server.distinct(["partition_id"], parts).catch((error: unknown) => {
    if (!(error instanceof Scd2Error) || codeOf(error.cause) !== ACCESS_DENIED) throw error;
    return server.distinct(["_partition_id"], `FROM ${qualified(server, table)}`);
  });
  return ids.flat();
}
