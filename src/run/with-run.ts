import { setMaxListeners } from "node:events";
import { openCatalog } from "../catalog/open.ts";
import { secondsSince } from "../engine/context.ts";
import { openDuckDb } from "../engine/duckdb/database.ts";
import { chooseEngine } from "../engine/open.ts";
import { messageOf, type Scd2Error } from "../errors.ts";
import type { Config } from "../options/config.ts";
import { misspeltOptions } from "../options/idle.ts";
import { loadConfig } from "../options/load.ts";
import { redact } from "../options/secrets.ts";
import { openStorage } from "../storage/open.ts";
import { publicError, stacksOf, unusableFolder } from "./failure.ts";
import { openLog, type RunLog, trackStages } from "./log.ts";
import type { CommonOptions, ProgressEvent } from "./options.ts";
import type { Run } from "./run.ts";
import { openScratch, type Scratch } from "./scratch.ts";

interface OpenRun {
  /** Fails if the run was stopped already, or cannot have the engine that it asks for. */
  begin(): Promise<Run>;
  succeeded(result: unknown): void;
  /** Logs the failure, and returns the error for the caller. */
  failed(error: unknown): Scd2Error;
  /** Never throws: by now the command may have committed. */
  close(): Promise<void>;
}

/** Runs one command with its settings, services, scratch folder and log. Throws nothing but `Scd2Error`. */
export async function withRun<T>(command: string, options: CommonOptions, work: (run: Run) => Promise<T>): Promise<T> {
  const open = await openRun(command, options);
  try {
    const result = await work(await open.begin());
    open.succeeded(result);
    return result;
  } catch (error) {
    throw open.failed(error);
  } finally {
    await open.close();
  }
}

/** `withRun` for a command that yields. The run begins with the first item asked for, and ends when the loop does. */
export async function* streamWithRun<T>(
  command: string,
  options: CommonOptions,
  work: (run: Run) => AsyncIterable<T>,
): AsyncGenerator<T, void, undefined> {
  const open = await openRun(command, options);
  try {
    yield* work(await open.begin());
    open.succeeded(undefined);
  } catch (error) {
    throw open.failed(error);
  } finally {
    await open.close();
  }
}

async function openRun(command: string, options: CommonOptions): Promise<OpenRun> {
  let config: Config | undefined;
  let log: RunLog | undefined;
  try {
    config = await loadConfig(options);
    const { logDir, tempDir, secrets, maxThreads, memoryLimitBytes } = config;
    try {
      log = openLog(logDir, command, secrets);
    } catch (error) {
      throw unusableFolder("log_dir", logDir, error);
    }
    log.write("start", { command, engine: options.engine, pid: process.pid, threads: maxThreads, memoryLimitBytes });
    const scratch = await openScratch(tempDir).catch((error) => {
      throw unusableFolder("temp_dir", tempDir, error);
    });
    return assemble(command, config, log, scratch, options);
  } catch (error) {
    const failure = publicError(error, { secrets: config?.secrets ?? [], stopped: false, logPath: log?.path });
    log?.write("end", outcomeOfFailure(failure, error));
    log?.close();
    throw failure;
  }
}

function assemble(command: string, config: Config, log: RunLog, scratch: Scratch, options: CommonOptions): OpenRun {
  const started = performance.now();
  const controller = new AbortController();
  const { signal } = controller;
  const stop = (): void => controller.abort();
  // Every transfer and worker listens to it.
  setMaxListeners(0, signal);
  if (options.signal?.aborted) stop();
  options.signal?.addEventListener("abort", stop);

  const onProgress = (event: ProgressEvent): void => {
    try {
      options.onProgress?.(event);
    } catch (error) {
      // Thrown just after a commit, it would pass for the commit's failure, and the new files would be deleted.
      log.write("progress-failed", { message: messageOf(error) });
    }
  };
  const storage = openStorage(config.s3, signal);
  const catalog = openCatalog(config.catalog, storage, signal, (secret) => {
    if (!config.secrets.includes(secret)) config.secrets.push(secret);
  });
  const duckdb = openDuckDb({
    threads: config.maxThreads,
    memoryBytes: config.memoryLimitBytes,
    spillDir: scratch.folder,
    signal,
  });
  let outcome: object = { outcome: "abandoned" };
  let engine: Run["engine"] | undefined;

  return {
    async begin() {
      signal.throwIfAborted();
      const context: Omit<Run, "engine"> = {
        config,
        storage,
        catalog,
        duckdb,
        signal,
        scratchPath: scratch.path,
        reportPath: log.beside,
        ...trackStages(log, signal, onProgress),
        notice(text) {
          const message = redact(text, config.secrets);
          log.write("notice", { message });
          onProgress({ type: "notice", message });
        },
      };
      engine = (await chooseEngine(command, options.engine)).openEngine(context, command);
      for (const notice of [...misspeltOptions(options), ...config.notices, ...engine.notices]) context.notice(notice);
      return { ...context, engine };
    },
    succeeded(result) {
      const { status, table, snapshotId, rows } = (result ?? {}) as Record<string, unknown>;
      outcome = { outcome: status ?? "done", table, snapshotId, rows };
    },
    failed(error) {
      const failure = publicError(error, { secrets: config.secrets, stopped: signal.aborted, logPath: log.path });
      outcome = outcomeOfFailure(failure, error);
      return failure;
    },
    async close() {
      options.signal?.removeEventListener("abort", stop);
      // Transfers that were started ahead of need must not outlive the run.
      stop();
      for (const part of [engine, duckdb, catalog, storage, { close: scratch.remove }]) {
        try {
          await part?.close();
        } catch (error) {
          log.write("cleanup-failed", { message: messageOf(error) });
        }
      }
      log.write("end", {
        ...outcome,
        seconds: secondsSince(started),
        peakMemoryBytes: process.resourceUsage().maxRSS * 1024,
        traffic: storage.traffic(),
      });
      log.close();
    },
  };
}

function outcomeOfFailure(failure: Scd2Error, original: unknown): object {
  const { kind, message } = failure;
  const stacks = kind === "internal" ? stacksOf(original) : undefined;
  return { outcome: kind === "refused" ? "refused" : "error", kind, message, stacks };
}
