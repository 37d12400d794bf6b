import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import copyStreams from "pg-copy-streams";
import { backendIdOf, cancelStatement, NoAnswerError, openClient } from "../../../catalog/postgres-client.ts";
import type { ReadSettings } from "../../../options/pull.ts";
import { FAREWELL_MS, TIMEOUT_GRACE_MS } from "../database.ts";
import { explainPostgres } from "./errors.ts";

const CONNECT_TIMEOUT_MS = 30_000;

type Result = pg.QueryArrayResult<(string | null)[]>;

/** Runs one statement at a time, and throws only `Scd2Error`. Values are text, as the server sent them. */
export interface Connection {
  /** Of several statements, the result of the last. */
  query(sql: string): Promise<Result>;
  /** The bytes of a COPY TO STDOUT. The server's count of rows is known once it has answered a further statement. */
  copy(sql: string): { readonly chunks: AsyncIterable<Buffer>; rowCount(): number };
  /** Whether a pooler stands between us and the server. It then answers with a process id of its own making. */
  isPooled(): Promise<boolean>;
  /** Leaves without ending the transaction, on which a pooler discards its connection and the state in it. */
  spoil(): void;
}

export interface Connections {
  connect(): Promise<Connection>;
  /** Cancels what is under way on each connection, and leaves. A stop of the run does the same. */
  close(): Promise<void>;
}

export function connections(uri: string, settings: ReadSettings, stop: AbortSignal): Connections {
  const timeoutMs = Math.ceil((settings.queryTimeout ?? 0) * 1000);
  const closed = new AbortController();
  const signal = AbortSignal.any([stop, closed.signal]);
  const states = new Map<pg.Client, "connecting" | "busy" | "idle">();
  const spoilt = new Set<pg.Client>();
  let closing: Promise<unknown> | undefined;

  async function leave(client: pg.Client, state: string): Promise<void> {
    if (client.connection.stream.destroyed) return;
    // A server notices a closed socket only when it writes to it.
    if (state === "busy") await cancelStatement(client, FAREWELL_MS);
    if (state === "idle") {
      // Without a farewell, the server logs the connection as lost.
      const ended = spoilt.has(client) ? client.end() : client.query("ROLLBACK").then(() => client.end());
      await Promise.race([ended.catch(() => {}), sleep(FAREWELL_MS, undefined, { ref: false })]);
    }
    client.connection.stream.destroy();
  }

  async function close(): Promise<void> {
    stop.removeEventListener("abort", close);
    closed.abort();
    closing ??= Promise.all([...states].map(([client, state]) => leave(client, state)));
    await closing;
  }
  stop.addEventListener("abort", close);

  /** Marks the client as at work, for a limited time. Returns what ends that. */
  function occupy(client: pg.Client, state: "connecting" | "busy", limitMs: number): () => void {
    signal.throwIfAborted();
    states.set(client, state);
    const cut = (): void => void client.connection.stream.destroy(new NoAnswerError(limitMs / 1000));
    const timer = limitMs > 0 ? setTimeout(cut, limitMs + TIMEOUT_GRACE_MS).unref() : undefined;
    return () => {
      clearTimeout(timer);
      states.set(client, "idle");
    };
  }

  async function connect(): Promise<Connection> {
    const client = await openClient(uri, async (opened) => {
      const vacate = occupy(opened, "connecting", timeoutMs || CONNECT_TIMEOUT_MS);
      await opened.connect().finally(vacate);
    }).catch((error: unknown) => Promise.reject(explainPostgres(error, settings, signal)));
    // Why an idle connection died. Its next statement says only that it is dead.
    let lost: Error | undefined;
    client.on("error", (error) => {
      lost ??= error;
    });
    const types = { getTypeParser: () => (text: string) => text } as pg.CustomTypesConfig;

    async function query(text: string): Promise<Result> {
      try {
        const vacate = occupy(client, "busy", timeoutMs);
        const results = await client.query({ text, rowMode: "array", types }).finally(vacate);
        return Array.isArray(results) ? results.at(-1) : results;
      } catch (error) {
        throw explainPostgres(lost ?? error, settings, signal);
      }
    }

    async function* chunksOf(stream: copyStreams.CopyToStreamQuery): AsyncGenerator<Buffer> {
      try {
        const vacate = occupy(client, "busy", timeoutMs);
        // The stream only reports an error, and would go on to read the socket.
        yield* client.query(stream).on("error", () => {
          vacate();
          stream.destroy();
        });
        vacate();
      } catch (error) {
        throw explainPostgres(lost ?? error, settings, signal);
      }
    }

    return {
      query,
      copy(sql) {
        const stream = copyStreams.to(sql);
        return { chunks: chunksOf(stream), rowCount: () => stream.rowCount };
      },
      isPooled: async () => Number((await query("SELECT pg_backend_pid()")).rows[0]?.[0]) !== backendIdOf(client),
      spoil: () => void spoilt.add(client),
    };
  }

  return { connect, close };
}
