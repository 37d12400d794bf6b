import type { EngineContext } from "../engine/context.ts";
import type { Engine } from "../engine/engine.ts";
import type { StageReport } from "./options.ts";

export type { Stage } from "../engine/context.ts";

/** What one command works with. */
export interface Run extends EngineContext {
  readonly engine: Engine;
  /** A path beside the run's log, for rows that the user needs to see. */
  reportPath(suffix: string): string;
  /** The stages so far. */
  stages(): StageReport[];
}
