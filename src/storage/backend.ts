import type { Storage, Traffic } from "./storage.ts";

/** One kind of storage. `openStorage` routes each location to its backend. */
export type Backend = Omit<Storage, "grant" | "traffic">;

/** The counters that all backends of a run add to. */
export type Meter = { -readonly [Counter in keyof Traffic]: Traffic[Counter] };
