// Builds tables without the loader, so that they can be wrong in any way.
import { commitChange } from "../../src/catalog/commit.ts";
import { findTable } from "../../src/catalog/table.ts";
import { check } from "../../src/checks/check.ts";
import type { CheckOptions, CheckResult } from "../../src/checks/types.ts";
import { checksumOf, checksumSuffix } from "../../src/engine/duckdb/checksum.ts";
import { copyInOrder } from "../../src/engine/duckdb/copy.ts";
import { describeFile } from "../../src/engine/duckdb/write.ts";
import { quoteText } from "../../src/engine/sql.ts";
import { newDataLocation, newMetadata } from "../../src/iceberg/layout.ts";
import { defaultSpec } from "../../src/iceberg/metadata.ts";
import type { DataFile, Field, IcebergType, Value } from "../../src/iceberg/types.ts";
import { joinLocation, localPathOf } from "../../src/location.ts";
import type { Lake } from "../support/lake.ts";

export const OPEN = "5999-12-31";
export const OPEN_MONTH = 48359;

export function fieldsOf(types: Record<string, IcebergType>): Field[] {
  return Object.entries(types).map(([name, type], index) => ({ id: index + 1, name, type, required: false }));
}

export const CLIENTS = fieldsOf({ id: "long", name: "string", eff_from_dt: "date", eff_to_dt: "date" });
const DELETES: Field[] = [
  { id: 2147483546, name: "file_path", required: true, type: "string" },
  { id: 2147483545, name: "pos", required: true, type: "long" },
];

export type Client = [id: number | null, name: string | null, from: string | null, to: string | null];

export function clients(...rows: Client[]) {
  const values = rows.map((row) => row.map((value) => (value === null ? "NULL" : quoteText(String(value)))));
  return `SELECT a::BIGINT AS id, b::VARCHAR AS name, c::DATE AS eff_from_dt, d::DATE AS eff_to_dt
    FROM (VALUES ${values.map((row) => `(${row})`)}) AS t(a, b, c, d)`;
}

export function deleting(file: DataFile | undefined, ...positions: number[]): PlantedFile {
  const select = `SELECT ${quoteText(file?.file_path ?? "")} AS file_path, unnest([${positions}])::BIGINT AS pos`;
  return { select, partition: file?.partition, deletes: true };
}

export interface PlantedFile {
  select: string;
  partition?: readonly (Value | null)[];
  deletes?: boolean;
  /** Falsifies the manifest entry. */
  claim?: (file: DataFile) => Partial<DataFile>;
  /** Replaces the file's bytes, keeping its entry. */
  bytesFrom?: string;
}

export interface Planting {
  fields?: Field[];
  /** Transforms by column name. */
  partitionBy?: Record<string, string>;
  properties?: Record<string, string>;
  /** As in the names of our own files. */
  checksums?: boolean;
}

/** Adds files to `default.t`, which the first call creates. */
export function plant(lake: Lake, files: (string | PlantedFile)[], planting: Planting = {}): Promise<DataFile[]> {
  const { fields = CLIENTS, partitionBy = {}, properties = {} } = planting;
  return lake.run(async (run) => {
    const name = { namespace: "default", name: "t" };
    const partitionFields = Object.entries(partitionBy).map(([column, transform], index) => ({
      "source-id": fields.find((field) => field.name === column)?.id ?? 0,
      "field-id": 1000 + index,
      name: `${column}_part`,
      transform,
    }));
    const table = (await findTable(run, name)) ?? {
      name,
      metadataLocation: undefined,
      metadata: newMetadata(joinLocation(run.config.catalog.warehouse, "t"), {
        schema: { type: "struct", "schema-id": 0, fields },
        spec: { "spec-id": 0, fields: partitionFields },
        sortOrder: { "order-id": 0, fields: [] },
        properties,
      }),
    };
    const session = await run.duckdb.session();
    await session.run("SET threads = 1; SET preserve_insertion_order = false");
    const added: DataFile[] = [];
    for (const each of files) {
      const { select, partition = [], deletes, claim, bytesFrom } = typeof each === "string" ? { select: each } : each;
      const columns = deletes ? DELETES : fields;
      const plan = { select, fields: columns, compression: "COMPRESSION zstd" };
      const [copied] = await copyInOrder(run, session, plan);
      if (!copied) throw new Error("A planted file needs rows.");
      const path = bytesFrom ?? copied.path;
      const suffix = planting.checksums ? checksumSuffix(await checksumOf(path)) : "";
      const location = newDataLocation(table.metadata, defaultSpec(table.metadata), partition, suffix);
      await run.storage.moveIn(path, location);
      const file: DataFile = {
        ...describeFile(copied, { spec_id: 0, partition }, columns, () => (deletes ? "full" : "truncate(16)")),
        content: deletes ? 1 : 0,
        file_path: location,
        file_size_in_bytes: (await run.storage.stat(location))?.size ?? 0,
      };
      added.push({ ...file, ...claim?.(file) });
    }
    await commitChange(run, table, { added, removed: [], summary: {} });
    return added;
  });
}

export function pathOf(file: DataFile | undefined) {
  return localPathOf(file?.file_path ?? "") ?? "";
}

/** The result, with the notices that came with it. */
export async function checked(lake: Lake, options: CheckOptions = {}) {
  const notices: string[] = [];
  const result = await check({
    config: lake.config,
    table: options.level ? undefined : "t",
    onProgress: (event) => void (event.type === "notice" && notices.push(event.message)),
    ...options,
  });
  return { ...result, notices };
}

export function countsOf({ problems }: CheckResult) {
  return Object.fromEntries(problems.map(({ rule, count }) => [rule, count]));
}

export function examplesOf({ problems }: CheckResult) {
  return Object.fromEntries(problems.map(({ rule, examples }) => [rule, examples]));
}
