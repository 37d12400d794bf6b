import { setTimeout } from "node:timers/promises";
import { Scd2Error } from "../../errors.ts";
import type { SparkSettings } from "../../options/spark.ts";
import { BRIEFLY, type CallLimits, Channel } from "./channel.ts";
import { explain, isCallError } from "./errors.ts";
import type { Methods, Plan } from "./protocol.ts";

const OLDEST_SPARK = 4;
const HEARTBEATS_PER_TIMEOUT = 6;

/** One session on the server: calls that stop with the run, notice a silent server, and throw only `Scd2Error`. */
export class Connection {
  readonly #settings: SparkSettings;
  readonly #signal: AbortSignal;
  readonly #channel: Channel;
  #connected = false;

  constructor(settings: SparkSettings, signal: AbortSignal) {
    this.#settings = settings;
    this.#signal = signal;
    this.#channel = new Channel(settings);
  }

  async open(): Promise<void> {
    const greeting = await this.#greet(this.#signal).catch((error) => this.#fail(error));
    this.#connected = true;
    this.#channel.serverSessionId = greeting?.serverSideSessionId;
    const version = greeting?.sparkVersion?.version ?? "of an unknown version";
    if (!(Number.parseInt(version, 10) >= OLDEST_SPARK)) {
      const message = `${this.#settings.address} runs Spark ${version}. scd2 needs Spark ${OLDEST_SPARK} or newer.`;
      throw new Scd2Error("usage", message);
    }
  }

  call<M extends keyof Methods>(method: M, request: Methods[M][0]): Promise<Methods[M][1][]> {
    return this.#watched((limits) => this.#channel.call(method, request, limits));
  }

  execute(plan: Plan): Promise<Uint8Array[]> {
    return this.#watched((limits) => this.#channel.execute(plan, limits));
  }

  /** Runs `tidying`, even in a stopped run, and frees the session's views and jobs on the server. */
  async close(tidying: readonly Plan[]): Promise<void> {
    try {
      for (const plan of tidying) await this.#channel.execute(plan, BRIEFLY);
    } finally {
      if (this.#connected) await this.#channel.attempt("ReleaseSession", {});
      this.#channel.close();
    }
  }

  async #watched<T>(work: (limits: CallLimits) => Promise<T>): Promise<T> {
    const ended = new AbortController();
    const { signal } = ended;
    let working: Promise<T> | undefined;
    let interrupted: Promise<void> | undefined;
    const interrupt = (): void => {
      interrupted = this.#channel.attempt("Interrupt", { interruptType: "ALL" }).then(() => ended.abort());
    };
    this.#signal.addEventListener("abort", interrupt);
    try {
      this.#signal.throwIfAborted();
      working = work({ signal });
      return await Promise.race([working, this.#untilSilent(signal)]);
    } catch (error) {
      return await this.#fail(error);
    } finally {
      this.#signal.removeEventListener("abort", interrupt);
      await interrupted;
      ended.abort();
      await working?.catch(() => undefined);
    }
  }

  async #greet(signal: AbortSignal): Promise<Methods["AnalyzePlan"][1] | undefined> {
    const limits = { seconds: this.#settings.timeoutSeconds, signal };
    return (await this.#channel.call("AnalyzePlan", { sparkVersion: {} }, limits))[0];
  }

  /** A statement may be silent for long, and servers hang up on clients that send gRPC's own pings. */
  async #untilSilent(signal: AbortSignal): Promise<never> {
    for (;;) {
      await setTimeout((this.#settings.timeoutSeconds * 1000) / HEARTBEATS_PER_TIMEOUT, undefined, { signal });
      await this.#greet(signal);
    }
  }

  async #fail(error: unknown): Promise<never> {
    if (this.#signal.aborted) throw new Scd2Error("service", "The run was stopped.");
    if (!isCallError(error)) throw error;
    const causes = await this.#channel.causesOf(error);
    throw explain(error, causes, { ...this.#settings, connected: this.#connected });
  }
}
