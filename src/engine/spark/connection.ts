import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { type ChannelCredentials, Client, credentials, Metadata, type ServiceError } from "@grpc/grpc-js";
import { Scd2Error } from "../../errors.ts";
import { fileError } from "../../file-error.ts";
import type { SparkSettings } from "../../options/spark.ts";
import { explain, isCallError } from "./errors.ts";
import { decode, type ExecuteResponse, encode, type Methods, type Plan, RESPONSES } from "./protocol.ts";

/** Spark's own limit. */
const MAX_MESSAGE_BYTES = 128 << 20;

interface CallLimits {
  readonly seconds?: number;
  readonly signal?: AbortSignal;
}

const BRIEFLY: CallLimits = { seconds: 5 };

/** The calls of one session. It throws gRPC's errors as they are, and never sends a call twice. */
class Channel {
  /** Once set, a server that has restarted refuses our calls. Otherwise it would run them without our options. */
  serverSessionId: string | undefined;
  readonly #client: Client;
  readonly #metadata = new Metadata();
  readonly #session: object;

  constructor(settings: SparkSettings) {
    this.#client = new Client(`dns:${settings.address}`, credentialsFor(settings), {
      "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
      "grpc.enable_retries": 0,
      "grpc.enable_http_proxy": 0,
      "grpc.service_config_disable_resolution": 1,
      "grpc.use_local_subchannel_pool": 1,
    });
    if (settings.token) this.#metadata.set("authorization", `Bearer ${settings.token}`);
    this.#session = { sessionId: randomUUID(), userContext: { userId: settings.userId ?? "scd2" }, clientType: "scd2" };
  }

  /** Every response to a call. To gRPC, a single response is a stream of one. */
  async call<M extends keyof Methods>(
    method: M,
    request: Methods[M][0],
    { seconds, signal }: CallLimits,
  ): Promise<Methods[M][1][]> {
    signal?.throwIfAborted();
    const stream = this.#client.makeServerStreamRequest(
      `/spark.connect.SparkConnectService/${method}`,
      (value: object) => encode(`${method}Request`, value),
      (bytes) => decode<Methods[M][1]>(RESPONSES[method], bytes),
      { ...this.#session, clientObservedServerSideSessionId: this.serverSessionId, ...request },
      this.#metadata,
      seconds === undefined ? {} : { deadline: Date.now() + seconds * 1000 },
    );
    const cancel = (): void => stream.cancel();
    signal?.addEventListener("abort", cancel);
    try {
      return await stream.toArray();
    } finally {
      signal?.removeEventListener("abort", cancel);
    }
  }

  /**
   * Runs a plan, and returns the responses. Spark cancels a job whose client has died only if the job is
   * reattachable, and it ends the stream of such a job every few minutes.
   */
  async execute(plan: Plan, limits: CallLimits): Promise<ExecuteResponse[]> {
    const operationId = randomUUID();
    try {
      const request = { plan, operationId, requestOptions: [{ reattachOptions: { reattachable: true } }] };
      const responses = await this.call("ExecutePlan", request, limits);
      while (!responses.some(({ resultComplete }) => resultComplete)) {
        const lastResponseId = responses.at(-1)?.responseId;
        responses.push(...(await this.call("ReattachExecute", { operationId, lastResponseId }, limits)));
      }
      return responses;
    } finally {
      await this.attempt("ReleaseExecute", { operationId, releaseAll: {} });
    }
  }

  /** For a call that only tidies up. */
  async attempt<M extends keyof Methods>(method: M, request: Methods[M][0]): Promise<void> {
    await this.call(method, request, BRIEFLY).catch(() => undefined);
  }

  /** A failure and its causes, each as `class: message`. The status alone has only the outermost message. */
  async causesOf(error: ServiceError): Promise<string[]> {
    try {
      const [bytes] = error.metadata.get("grpc-status-details-bin");
      if (!(bytes instanceof Buffer)) return [];
      const { details } = decode<{ details: { value: { metadata: Record<string, string> } }[] }>("Status", bytes);
      const errorId = details[0]?.value.metadata.errorId;
      const [response] = errorId ? await this.call("FetchErrorDetails", { errorId }, BRIEFLY) : [];
      return (response?.errors ?? []).map(({ errorTypeHierarchy: [type], message = "" }) => `${type}: ${message}`);
    } catch {
      return [];
    }
  }

  close(): void {
    this.#client.close();
  }
}

function credentialsFor({ tls, caFile }: SparkSettings): ChannelCredentials {
  if (!tls) return credentials.createInsecure();
  if (caFile === undefined) return credentials.createSsl();
  try {
    return credentials.createSsl(readFileSync(caFile));
  } catch (error) {
    throw fileError(error, "read [spark] ca_file", caFile);
  }
}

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

  execute(plan: Plan): Promise<ExecuteResponse[]> {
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
