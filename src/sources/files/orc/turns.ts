import pLimit, { type LimitFunction } from "p-limit";
import type { Run } from "../../../run/run.ts";

const turns = new WeakMap<AbortSignal, LimitFunction>();

/** A run opens many files at once. These share one session, and the room for their copies. */
export function inTurn<T>({ signal }: Pick<Run, "signal">, work: () => Promise<T>): Promise<T> {
  const limit = turns.get(signal) ?? pLimit(1);
  turns.set(signal, limit);
  return limit(work);
}
