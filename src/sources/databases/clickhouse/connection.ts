import { setMaxListeners } from "node:events";
import { readFile } from "node:fs/promises";
import { type ClickHouseClient, ClickHouseLogLevel, createClient } from "@clickhouse/client";
import { fileError } from "../../../file-error.ts";
import { FAREWELL_MS, MAX_READERS } from "../database.ts";
import type { Endpoint } from "./endpoint.ts";
import { type Failures, openSession, type Session, type SessionSettings } from "./session.ts";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

interface Connection {
  session(): Promise<Session>;
  /** Runs a statement that only tidies up, even in a stopped run. `close` waits briefly for it. */
  tidy(query: string): void;
  /** Cancels whatever is under way. */
  close(): Promise<void>;
}

async function newClient({ url, database, user, password, tls }: Endpoint): Promise<ClickHouseClient> {
  const read = (path: string): Promise<Buffer> =>
    readFile(path).catch((error: unknown) => Promise.reject(fileError(error, "read the TLS file", path)));
  const own = tls.cert && tls.key ? { cert: await read(tls.cert), key: await read(tls.key) } : {};
  return createClient({
    url,
    database,
    username: user,
    password,
    application: "scd2",
    tls: tls.rootCert ? { ca_cert: await read(tls.rootCert), ...own } : undefined,
    max_open_connections: 2 * MAX_READERS,
    // query_timeout is the only limit, and a connection that waited during a load may be dead.
    request_timeout: LONGEST_TIMER_MS,
    keep_alive: { enabled: false },
    log: { level: ClickHouseLogLevel.OFF },
  });
}

export async function connect(
  endpoint: Endpoint,
  failures: Failures,
  settings: SessionSettings,
  stop: AbortSignal,
): Promise<Connection> {
  const closed = new AbortController();
  const signal = AbortSignal.any([stop, closed.signal]);
  setMaxListeners(0, signal);
  const client = await newClient(endpoint);
  const tidying: Promise<unknown>[] = [];
  const tidy = (query: string): void => {
    tidying.push(client.command({ query, abort_signal: AbortSignal.timeout(FAREWELL_MS) }).catch(() => {}));
  };
  // The server goes on with a query whose client has left.
  const cancel = (id: string): void => tidy(`KILL QUERY WHERE query_id = '${id}' ASYNC`);
  return {
    session: () => openSession(client, { ...settings, failures }, signal, cancel),
    tidy,
    async close() {
      closed.abort();
      await Promise.all(tidying);
      await client.close();
    },
  };
}
