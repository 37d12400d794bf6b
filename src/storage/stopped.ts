import { setTimeout as sleep } from "node:timers/promises";
import { Scd2Error } from "../errors.ts";

export function throwIfStopped(signal: AbortSignal): void {
  if (!signal.aborted) return;
  if (signal.reason instanceof Scd2Error) throw signal.reason;
  throw new Scd2Error("service", "The command was stopped. It is safe to run it again.", { cause: signal.reason });
}

/** Waits, unless the run is stopped meanwhile. */
export async function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  await sleep(milliseconds, undefined, { signal }).catch(() => throwIfStopped(signal));
}
