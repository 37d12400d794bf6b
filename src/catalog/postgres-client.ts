import { createRequire } from "node:module";
import type { Socket } from "node:net";
import type pg from "pg";
import { messageOf } from "../errors.ts";
import { codeOf } from "../file-error.ts";

export class NoAnswerError extends Error {
  constructor(seconds: number) {
    super(`no answer in ${seconds} s`);
  }
}

/** A word of `options`, where a backslash escapes a space. */
const SEARCH_PATH = /(?<=^|\s)(?:-c\s*|--)search[_-]path=((?:\\.|[^\s\\])*)/gi;

/** What node-postgres has and its types lack. */
interface Cancelling extends pg.Connection {
  connect(portOrPath: number | string, host?: string): void;
  cancel(processID: number, secretKey: number): void;
}
type KeyedClient = pg.Client & { readonly processID: number; readonly secretKey: number };

const driver = (): typeof pg => createRequire(import.meta.url)("pg");

/** Quoted so that it is right under any `standard_conforming_strings`. */
export const quoteLiteral = (text: string): string => driver().escapeLiteral(text);

/** From the `options` of a URI. A pooler refuses or drops those, so the caller sets it, with `setSearchPath`. */
export function searchPathOf(uri: string): string | undefined {
  const options = new URL(uri).searchParams.get("options") ?? "";
  return [...options.matchAll(SEARCH_PATH)].at(-1)?.[1]?.replace(/\\(.)/g, "$1");
}

export function setSearchPath(path: string, scope: "transaction" | "session"): string {
  return `SELECT pg_catalog.set_config('search_path', ${quoteLiteral(path)}, ${scope === "transaction"})`;
}

/** The process id that the other end announced. */
export const backendIdOf = (client: pg.Client): number => (client as KeyedClient).processID;

/** Asks the server, on a connection of its own, to end the client's statement. Never fails. */
export function cancelStatement(client: pg.Client, limitMs: number): Promise<void> {
  const { host, port, processID, secretKey } = client as KeyedClient;
  const request = new (driver().Connection)() as Cancelling;
  const timer = setTimeout(() => request.stream.destroy(), limitMs);
  request.on("connect", () => request.cancel(processID, secretKey)).on("error", () => {});
  if (host.startsWith("/")) request.connect(`${host}/.s.PGSQL.${port}`);
  else request.connect(port, (client.connection.stream as Socket).remoteAddress ?? host);
  // A pooler drops the request if we hang up first.
  return new Promise((resolve) => request.once("end", () => resolve(clearTimeout(timer))));
}

function newClient(uri: string, sslMode: string): pg.Client {
  const url = new URL(uri);
  url.searchParams.set("sslmode", sslMode);
  // Gives each sslmode the meaning that it has in psql and JDBC.
  url.searchParams.set("uselibpqcompat", "true");
  url.searchParams.set("options", (url.searchParams.get("options") ?? "").replace(SEARCH_PATH, "").trim());
  const { Client } = driver();
  const client = new Client({ connectionString: url.href, keepAlive: true, fallback_application_name: "scd2" });
  // An idle connection that dies reports it here; its next statement then fails.
  client.on("error", () => {});
  return client;
}

/** Makes a client and has `connect` open it. `pg` has no fallback of its own from TLS to a plain connection. */
export async function openClient(uri: string, connect: (client: pg.Client) => Promise<unknown>): Promise<pg.Client> {
  async function attempt(sslMode: string): Promise<pg.Client> {
    const client = newClient(uri, sslMode);
    try {
      await connect(client);
      return client;
    } catch (error) {
      client.connection.stream.destroy();
      throw error;
    }
  }

  const sslMode = new URL(uri).searchParams.get("sslmode") ?? process.env.PGSSLMODE ?? "prefer";
  if (sslMode !== "prefer" && sslMode !== "allow") return attempt(sslMode);
  try {
    return await attempt("prefer");
  } catch (error) {
    if (!/does not support SSL/.test(messageOf(error)) && codeOf(error) !== "28000") throw error;
    return attempt("disable");
  }
}
