import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import { setTimeout } from "node:timers/promises";

const START_LIMIT_MS = 300_000;

export interface Daemon {
  /** Resolves once `ready` holds. Fails if the process ends first. */
  until(ready: () => Promise<boolean>): Promise<void>;
  /** Ends the process and its children at once, as a power cut would. */
  kill(): Promise<void>;
}

/** Starts a process in a group of its own, with its output in `log`. It does not outlive this process. */
export function startDaemon(
  [program = "", ...args]: readonly string[],
  { cwd, env, log }: { cwd: string; env: NodeJS.ProcessEnv; log: string },
): Daemon {
  const output = openSync(log, "w");
  const child = spawn(program, args, { cwd, env, detached: true, stdio: ["ignore", output, output] });
  closeSync(output);
  const exited = once(child, "exit");
  const isRunning = (): boolean => child.exitCode === null && child.signalCode === null;
  const killGroup = (): void => {
    if (child.pid !== undefined && isRunning()) process.kill(-child.pid, "SIGKILL");
  };
  process.once("exit", killGroup);
  return {
    async until(ready) {
      const deadline = Date.now() + START_LIMIT_MS;
      while (!(await ready())) {
        if (!isRunning() || Date.now() > deadline) throw new Error(`A server did not start. See ${log}`);
        await setTimeout(200);
      }
    },
    async kill() {
      process.off("exit", killGroup);
      killGroup();
      await exited;
    },
  };
}
