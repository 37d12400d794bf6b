import { createHash } from "node:crypto";
import { hostname } from "node:os";
import type { Config } from "../options/config.ts";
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
  return sqlCatalog(name, driver, fingerprintOf(name, address));
}

/** A path, a socket or a loopback address is another database on each machine. */
function fingerprintOf(name: string, address: Config["catalog"]["address"]): string {
  // The user and the password are left out.
  const place = address.kind === "sqlite" ? address.path : address.uri.replace(/^[^/]*\/\/([^/]*@)?/, "");
  const isLocal = address.kind === "sqlite" || /^(\/|%2f|localhost\b|127\.|\[::1\])/i.test(place);
  const text = JSON.stringify([name, place, isLocal ? hostname() : ""]);
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}
