import { joinLocation } from "../storage/location.ts";
import type { TableName } from "./catalog.ts";

/** The property with the fingerprint of the catalog that a table's first metadata file was written for. */
export const CREATED_IN = "scd2.created-in";

export const NEW_TABLE_PROPERTIES = {
  "write.parquet.compression-codec": "zstd",
  "write.target-file-size-bytes": String(128 << 20),
  // Each lost race means that another load won, so this many loads can run at once.
  "commit.retry.num-retries": "20",
  "commit.retry.max-wait-ms": "2000",
};

/** Readers cut a location at `#` and `?`, and a name must not lead out of the warehouse. */
export function tableLocation(warehouse: string, { namespace, name }: TableName): string {
  const folder = (text: string): string => text.replace(/[/\\#?%:\p{Cc}]|^\./gu, "_");
  return joinLocation(warehouse, ...namespace.split(".").map(folder), folder(name));
}
