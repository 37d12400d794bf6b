import { Scd2Error } from "../errors.ts";
import { metadataText } from "../iceberg/metadata-file.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import { canonical, localPathOf, s3AddressOf } from "../location.ts";
import type { TableName } from "./catalog.ts";
import type { TableDeps } from "./table.ts";

/** Where a table of the catalog keeps files. */
export async function placesOf({ catalog }: Pick<TableDeps, "catalog">, name: TableName): Promise<string[]> {
  return placesIn(await catalog.peek(name), await catalog.metadataLocation(name));
}

/** The folders that metadata names, and its own file. */
export function placesIn({ location, properties }: Partial<TableMetadata>, file?: string): string[] {
  return [file, location, properties?.["write.data.path"], properties?.["write.metadata.path"]]
    .filter((place): place is string => typeof place === "string" && isReachable(place))
    .map(canonical);
}

/** A metadata file of any format version; empty if it is missing, damaged or not ours to read. Its ids are rounded. */
export async function peek(
  { storage }: Pick<TableDeps, "storage">,
  location: string | undefined,
): Promise<Partial<TableMetadata>> {
  if (location === undefined || !isReachable(location)) return {};
  const bytes = await storage.read(location).catch((error: unknown) => {
    if (error instanceof Scd2Error && error.kind !== "service") return Buffer.alloc(0);
    throw error;
  });
  try {
    return JSON.parse(metadataText(bytes)) ?? {};
  } catch {
    return {};
  }
}

function isReachable(location: string): boolean {
  return localPathOf(location) !== undefined || s3AddressOf(location) !== undefined;
}
