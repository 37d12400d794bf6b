import type { Config } from "../options/config.ts";
import type { Storage } from "../storage/storage.ts";
import type { Catalog } from "./catalog.ts";
import { jdbcCatalog } from "./jdbc/catalog.ts";
import { openPointers } from "./jdbc/pointers.ts";

/** The one place that chooses a kind of catalog. It loads its client and connects on first use. */
export function openCatalog(settings: Config["catalog"], storage: Storage, signal: AbortSignal): Catalog {
  return jdbcCatalog(openPointers(settings, signal), storage, signal);
}
