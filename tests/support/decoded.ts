import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { parquetMetadata } from "hyparquet";
import { quoteText } from "../../src/engine/sql.ts";
import { decodeAvro } from "../../src/iceberg/avro.ts";
import { runSql } from "./duckdb.ts";

/** Bytes, such as a bound, are read both as text and as a number. */
function textOf(value: unknown): string {
  if (value instanceof Uint8Array) {
    const bytes = Buffer.from(value);
    const number = bytes.length === 8 ? bytes.readBigInt64LE() : bytes.length === 4 ? bytes.readInt32LE() : "";
    return `${bytes.toString()} ${number}`;
  }
  return typeof value === "object" && value !== null ? Object.values(value).map(textOf).join(" ") : String(value);
}

async function decoded(path: string): Promise<string> {
  const bytes = readFileSync(path);
  if (path.endsWith(".avro")) return textOf(await decodeAvro(bytes, path));
  if (!path.endsWith(".parquet")) return "";
  const rows = await runSql(`FROM read_parquet(${quoteText(path)}, hive_partitioning = false)`);
  return textOf([rows.getRowsJson(), parquetMetadata(new Uint8Array(bytes).buffer)]);
}

/** The files and folders below `folder` whose name, bytes or decoded content (rows, footers, bounds) match. */
export async function whatHolds(folder: string, pattern: RegExp): Promise<string[]> {
  const found: string[] = [];
  for (const name of readdirSync(folder, { recursive: true }) as string[]) {
    const path = join(folder, name);
    const content = statSync(path).isFile() ? `${readFileSync(path)} ${await decoded(path)}` : "";
    if (pattern.test(`${name} ${content}`)) found.push(name);
  }
  return found;
}
