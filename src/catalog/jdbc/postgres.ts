import type pg from "pg";
import { messageOf, required, Scd2Error } from "../../errors.ts";
import { codeOf, fileError } from "../../file-error.ts";
import { retry } from "../../retry.ts";
import { pause, throwIfStopped } from "../../storage/stopped.ts";
import { NoAnswerError, openClient, quoteLiteral, searchPathOf, setSearchPath } from "../postgres-client.ts";
import type { Driver } from "./driver.ts";

const RETRY_WAITS_MS = [100, 400, 1000];
const MAX_TIMEOUTS = 2;
/** Lets the server's own time limit, or a swap under way when the run is stopped, give a definite answer first. */
const GRACE_MS = 1000;

const SELECT_COLUMNS = `
  SELECT attname FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped`;

export function postgresDriver(uri: string, timeoutSeconds: number, signal: AbortSignal): Driver {
  const timeoutMs = Math.ceil(timeoutSeconds * 1000);
  const searchPath = searchPathOf(uri);
  let client: pg.Client | undefined;
  let queue: Promise<unknown> = Promise.resolve();

  /** One connection serves one statement at a time. */
  function inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = queue.then(work);
    queue = result.catch(() => undefined);
    return result;
  }

  function disconnect(): void {
    client?.connection.stream.destroy();
    client = undefined;
  }

  async function inTime<T>(work: Promise<T>, limitMs: number): Promise<T> {
    const timers: NodeJS.Timeout[] = [];
    let onStop = (): void => {};
    const expired = new Promise<never>((_, reject) => {
      const expire = (): void => reject(new NoAnswerError(timeoutSeconds));
      timers.push(setTimeout(expire, limitMs));
      onStop = (): void => void timers.push(setTimeout(expire, GRACE_MS));
    });
    signal.addEventListener("abort", onStop);
    try {
      return await Promise.race([work, expired]);
    } finally {
      signal.removeEventListener("abort", onStop);
      timers.forEach(clearTimeout);
    }
  }

  /**
   * The settings travel in one message with the statement, which makes them one transaction: a pooler may run each on
   * another server connection, and lend that to others. Such a message takes no parameters.
   */
  async function send(sql: string, values: readonly string[]): Promise<pg.QueryResult> {
    client ??= await openClient(uri, (opened) => inTime(opened.connect(), timeoutMs));
    const message = [
      `SET LOCAL statement_timeout = ${timeoutMs}`,
      ...(searchPath ? [setSearchPath(searchPath, "transaction")] : []),
      sql.replace(/\$(\d+)/g, (_, number) => quoteLiteral(required(values[number - 1], "a value"))),
    ];
    const results = [await inTime(client.query(message.join(";\n")), timeoutMs + GRACE_MS)].flat();
    return required(results.at(-1), "a result");
  }

  async function sendWithRetries(sql: string, values: readonly string[]): Promise<pg.QueryResult> {
    throwIfStopped(signal);
    let timeouts = 0;
    return retry(
      () => send(sql, values),
      (error, retries) => {
        disconnect();
        throwIfStopped(signal);
        const failure = explain(error, uri);
        const waitMs = RETRY_WAITS_MS[retries];
        if (error instanceof NoAnswerError || codeOf(error) === "57014") timeouts += 1;
        if (failure.kind !== "service" || waitMs === undefined || timeouts === MAX_TIMEOUTS) throw failure;
        return pause(waitMs, signal);
      },
    );
  }

  async function sendOnce(sql: string, values: readonly string[]): Promise<number | "unknown"> {
    // The connection may have died during a long load. Find that out with a statement that can be repeated.
    await sendWithRetries("SELECT 1", []);
    throwIfStopped(signal);
    try {
      return (await send(sql, values)).rowCount ?? 0;
    } catch (error) {
      disconnect();
      // Under a stricter default isolation level, this is how a lost race is reported.
      if (codeOf(error) === "40001") return 0;
      if (wasRolledBack(error)) throw explain(error, uri);
      return "unknown";
    }
  }

  const query: Driver["query"] = async (sql, values) => (await inTurn(() => sendWithRetries(sql, values))).rows;

  return {
    columns: async (table) => (await query(SELECT_COLUMNS, [table])).map((row) => String(row.attname)),
    query,
    async execute(sql, values) {
      await query(sql, values);
    },
    executeOnce: (sql, values) => inTurn(() => sendOnce(sql, values)),
    close: () =>
      inTurn(async () => {
        if (client) await inTime(client.end(), GRACE_MS).catch(() => undefined);
        disconnect();
      }),
  };
}

/** The server refused the statement itself. Errors of the connection, a shutdown or a crash can follow a commit. */
function wasRolledBack(error: unknown): boolean {
  return error instanceof Error && "severity" in error && !/^(08|57P|58|XX|40003)/.test(codeOf(error));
}

const REMEDIES: readonly (readonly [RegExp, string])[] = [
  [/^28|SASL|password must be/, "Check the user and password in [catalog]"],
  [/unsupported startup parameter/, "Take options out of [catalog] uri, since the pooler refuses them"],
  [/^3D000/, "Create the database, or correct [catalog] uri"],
  [/^3F000/, "Create the schema, or correct currentSchema in [catalog] uri"],
  [/^42501/, "Grant the user SELECT, INSERT and UPDATE on the iceberg_ tables, or CREATE if they do not exist yet"],
  [/^25006/, "Point [catalog] uri at the primary server, not a read-only one"],
  [/^(42703|42704|22023)/, "Check that [catalog] uri names an Iceberg JDBC catalog, with valid options"],
  [/CERT|SELF_SIGNED|UNABLE_TO_VERIFY|support SSL|sslrootcert/, "Check sslmode and sslrootcert in [catalog] uri"],
];

function explain(error: unknown, uri: string): Scd2Error {
  if (error instanceof Error && "path" in error && "syscall" in error && error.syscall === "open") {
    return fileError(error, "read the catalog's TLS file", String(error.path));
  }
  const { host, pathname } = new URL(uri);
  const remedy = REMEDIES.find(([pattern]) => pattern.test(`${codeOf(error)} ${messageOf(error)}`))?.[1];
  return new Scd2Error(
    remedy ? "usage" : "service",
    `Cannot ${remedy ? "use" : "reach"} the catalog at ${host}${pathname}: ${messageOf(error) || codeOf(error)}. ` +
      `${remedy ?? "Check that Postgres is up and that [catalog] uri is right, then run the command again"}.`,
    { cause: error },
  );
}
