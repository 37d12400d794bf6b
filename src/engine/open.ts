import { Scd2Error } from "../errors.ts";
import type { EngineContext } from "./context.ts";
import type { Engine } from "./engine.ts";

interface EngineModule {
  /** Fails if the engine does not run the command. */
  expectCommand?(command: string): void;
  openEngine(context: EngineContext, command: string): Engine;
}

const ENGINES = new Map<string, () => Promise<EngineModule>>([
  ["duckdb", () => import("./duckdb/engine.ts")],
  ["spark", () => import("./spark/engine.ts")],
]);

export async function chooseEngine(command: string, name = "duckdb"): Promise<EngineModule> {
  const load = ENGINES.get(name);
  if (!load) throw new Scd2Error("usage", `Unknown engine "${name}". Choose ${[...ENGINES.keys()].join(" or ")}.`);
  const engine = await load();
  engine.expectCommand?.(command);
  return engine;
}
