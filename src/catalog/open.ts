import type { Config } from "../options/config.ts";
import type { Storage } from "../storage/storage.ts";
import type { Catalog } from "./catalog.ts";
import { jdbcCatalog } from "./jdbc/catalog.ts";
import { openPointers } from "./jdbc/pointers.ts";
import { restCatalog } from "./rest/catalog.ts";
import type { OnSecret } from "./rest/login.ts";

/** The one place that chooses a kind of catalog. It loads its client and connects on first use. */
export function openCatalog(
  { name, address }: Config["catalog"],
  storage: Storage,
  signal: AbortSignal,
  onSecret: OnSecret,
): Catalog {
  if (address.kind === "rest") return restCatalog(address, storage, signal, onSecret);
  return jdbcCatalog(openPointers({ name, address }, signal), storage, signal);
}
