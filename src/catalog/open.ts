import type { Config } from "../config/config.ts";
import type { Catalog } from "./catalog.ts";
import { postgresDriver } from "./postgres.ts";
import { sqlCatalog } from "./sql-catalog.ts";
import { sqliteDriver } from "./sqlite.ts";

/** Loads its database client and connects on first use. */
export function openCatalog({ name, address }: Config["catalog"], signal: AbortSignal): Catalog {
  const driver =
    address.kind === "sqlite"
      ? sqliteDriver(address.path, signal)
      : postgresDriver(address.uri, address.timeoutSeconds, signal);
  return sqlCatalog(name, driver);
}
