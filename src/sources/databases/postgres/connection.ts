import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import copyStreams from "pg-copy-streams";
import { backendIdOf, cancelStatement, NoAnswerError, openClient } from "../../../catalog/postgres-client.ts";
import { type ErrorKind, messageOf, Scd2Error } from "../../../errors.ts";
import { codeOf, fileError } from "../../../file-error.ts";
import type { ReadSettings } from "../../../options/pull.ts";
import { throwIfStopped } from "../../../storage/stopped.ts";
import { FAREWELL_MS, TIMEOUT_GRACE_MS } from "../database.ts";

/** By SQLSTATE, or else by the driver's code and message. */
const CAUSES: readonly (readonly [RegExp, ErrorKind, string])[] = [
  [/^28|SASL|password must be/, "usage", "Check the user and password"],
  [/^3D000/, "usage", "Correct the database in uri"],
  [/unsupported startup parameter/, "usage", "The pooler takes no options in uri. Use SET in session_init"],
  [/^42501.*(WAL ?sender|replication)/i, "usage", "Let the user replicate: ALTER ROLE ... REPLICATION"],
  [/^53400.*replication slots/, "usage", "Raise max_replication_slots, or drop a slot that nothing reads"],
  [/^42704 publication/, "refused", "It is newer than changes in the slot. Run once with --reset-mark"],
  [/^(55000.*replication slot|58P01.*WAL)/, "refused", "The slot has lost its log. Run once with --reset-mark"],
  [/^55006.*replication slot/, "service", "Run the command again, and let no other program read the slot"],
  [/^42501.*row-level security/, "usage", "Give the user BYPASSRLS, or set row_security = on in session_init"],
  [/^42501/, "usage", "Grant the user SELECT on what it reads"],
  [/^(42|3F|0A|25006|22023)/, "usage", "Check from, columns, where, hwm, partition_column and session_init"],
  [/^(22|21|P0)/, "refused", "Correct the data, or the expression in columns or where"],
  [/^57014/, "service", "Set or raise query_timeout if time ran out, or read in smaller steps"],
  [/^53300/, "service", "Run the command again when the server has a connection to spare"],
  [/^(25P04|08P01.*(query|transaction).timeout)/, "service", "Raise that limit of the server or pooler for this user"],
  [/^40.*conflict with recovery/, "service", "Turn on hot_standby_feedback on the replica, or run the command again"],
  [/^(55P03|40)/, "service", "Run the command again"],
  [/CERT|SELF_SIGNED|UNABLE_TO_VERIFY|support SSL|sslrootcert/, "usage", "Check sslmode and sslrootcert in uri"],
];

function explainPostgres(error: unknown, { section, address }: ReadSettings, signal: AbortSignal): Scd2Error {
  throwIfStopped(signal);
  if (error instanceof Scd2Error) return error;
  if (error instanceof Error && "path" in error && "syscall" in error && error.syscall === "open") {
    return fileError(error, `read the TLS file of ${section},`, String(error.path));
  }
  const text = `${codeOf(error)} ${messageOf(error)}`;
  const [, kind = "service", remedy = "Check that Postgres is up and that uri is right, then run the command again"] =
    CAUSES.find(([pattern]) => pattern.test(text)) ?? [];
  const message = `Cannot read ${section} from ${address.label}: ${messageOf(error) || codeOf(error)}. ${remedy}.`;
  return new Scd2Error(kind, message, { cause: error });
}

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

export function connections(
  uri: string,
  settings: ReadSettings,
  stop: AbortSignal,
): { connect(): Promise<Connection>; close(): Promise<void> } {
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
      // The timer keeps the process alive, which a paused socket does not.
      const answered = new AbortController();
      await Promise.race([ended.catch(() => {}), sleep(FAREWELL_MS, undefined, { signal: answered.signal })]);
      answered.abort();
    }
    client.connection.stream.destroy();
  }

  /** Cancels what is under way on each connection, and leaves. A stop of the run does the same. */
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
          // If its reader has left it midway, the server is still sending.
          if (!stream.destroyed) vacate();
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

/**
 * Up to `limit` connections. No read waits for a new one in particular: a pooler may have none to lend until ours end.
 * `openAnother` gives undefined if it fails.
 */
export function readersFrom(
  first: Connection,
  limit: number,
  openAnother: () => Promise<Connection | undefined>,
): { take(): Promise<Connection>; giveBack(connection: Connection): void } {
  const idle = [first];
  const waiting: ((connection: Connection) => void)[] = [];
  let opened = 1;

  function giveBack(connection: Connection): void {
    const next = waiting.shift();
    if (next) next(connection);
    else idle.push(connection);
  }

  return {
    // Whichever comes first: a connection that is given back, or a new one.
    async take() {
      const ready = idle.pop();
      if (ready) return ready;
      if (opened++ < limit) void openAnother().then((connection) => connection && giveBack(connection));
      return new Promise((resolve) => waiting.push(resolve));
    },
    giveBack,
  };
}
