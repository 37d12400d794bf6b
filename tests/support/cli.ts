import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";

export interface CliResult {
  /** Null if a signal killed the process. */
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface CliOptions {
  cwd: string;
  env?: Record<string, string>;
}

export function cliPath(): string {
  const path = process.env.TEST_SCD2_CLI;
  if (!path) throw new Error("The CLI is not built: add tests/support/build-cli.ts to vitest's globalSetup.");
  return path;
}

/** The developer's own settings and credentials must not reach a test. */
export function cleanEnv(): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(([name]) => !/^(SCD2_|AWS_|NO_COLOR$|FORCE_COLOR$)/.test(name));
  return { ...Object.fromEntries(kept), AWS_EC2_METADATA_DISABLED: "true" };
}

/** Starts the real CLI, for tests that signal it or read from it slowly. */
export function startCli(
  args: readonly string[],
  { cwd, env }: CliOptions,
): { child: ChildProcessWithoutNullStreams; done: Promise<CliResult> } {
  const child = spawn(process.execPath, [cliPath(), ...args], {
    cwd,
    // Node reads extra certificates at every start, and no test's server is signed by them.
    env: { ...cleanEnv(), NODE_EXTRA_CA_CERTS: undefined, ...env },
  });
  const done = new Promise<CliResult>((resolve, reject) => {
    let stdout = "";
    let stderr = "";
    child.stdout.setEncoding("utf8").on("data", (text) => {
      stdout += text;
    });
    child.stderr.setEncoding("utf8").on("data", (text) => {
      stderr += text;
    });
    child.on("error", reject).on("close", (code) => resolve({ code, stdout, stderr }));
  });
  return { child, done };
}

export function runCli(args: readonly string[], options: CliOptions): Promise<CliResult> {
  return startCli(args, options).done;
}
