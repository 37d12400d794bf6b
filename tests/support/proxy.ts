import { createHash } from "node:crypto";
import { once } from "node:events";
import {
  createServer as createHttpServer,
  request as httpRequest,
  type IncomingHttpHeaders,
  type IncomingMessage,
} from "node:http";
import { request as httpsRequest } from "node:https";
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
import { buffer } from "node:stream/consumers";

export const S3_FAULTS = ["500", "503", "reset", "flip", "lost-answer", "truncate", "stall", "stall-body"] as const;
/**
 * The last five reach the server: `flip` with one bit of an upload changed, while other requests pass; `lost-answer`
 * then resets; and the two body faults pass on half of the answer.
 */
export type S3Fault = (typeof S3_FAULTS)[number];

export interface S3Request {
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
}

export interface S3Proxy {
  readonly endpoint: string;
  readonly requests: S3Request[];
  /** The most requests that were open at once. */
  peak: number;
  /** Asked once for each request. */
  inject: (request: S3Request) => S3Fault | undefined;
  /** Waits until the server has answered all that was passed on, also for a client that is gone. */
  drained(): Promise<unknown>;
  close(): Promise<void>;
}

/** A loopback HTTP proxy. It keeps the Host header, so signatures hold on a real server. */
export async function startS3Proxy(upstream: string): Promise<S3Proxy> {
  const target = new URL(upstream);
  const forward = target.protocol === "https:" ? httpsRequest : httpRequest;
  let open = 0;
  const answers: Promise<unknown>[] = [];

  const server = createHttpServer(async (request, response) => {
    const { method = "", url = "", headers } = request;
    const seen = { method, url, headers };
    proxy.requests.push(seen);
    proxy.peak = Math.max(proxy.peak, ++open);
    response.on("close", () => open--);
    const fault = proxy.inject(seen);
    if (fault === "stall") return;
    if (fault === "reset") return void request.socket.resetAndDestroy();

    const refuse = (status: number, code: string) =>
      void response.writeHead(status).end(`<Error><Code>${code}</Code><Message>Injected</Message></Error>`);
    try {
      const sent = await buffer(request);
      if (fault === "500") return refuse(500, "InternalError");
      if (fault === "503") return refuse(503, "SlowDown");
      if (fault === "flip" && method === "PUT" && sent.length > 0) sent[sent.length >> 1] ^= 1;
      // The emulator does not verify uploads, so the proxy does in its place.
      const digest = process.env.SCD2_TEST_S3_ENDPOINT ? undefined : headers["content-md5"];
      if (digest && digest !== createHash("md5").update(sent).digest("base64")) return refuse(400, "BadDigest");
      const { expect: _, ...passedOn } = headers;
      const outgoing = forward(target, { method, path: url, headers: passedOn }).on("error", () => {});
      const answered = once(outgoing.end(sent), "response");
      answers.push(answered);
      const [answer] = (await answered) as [IncomingMessage];
      const body = await buffer(answer);
      if (fault === undefined || fault === "flip")
        return void response.writeHead(answer.statusCode ?? 502, answer.headers).end(body);
      if (fault === "lost-answer") return void request.socket.resetAndDestroy();

      // An answer without a body is cut or stalled before its headers.
      const cut = () => fault === "truncate" && request.socket.end();
      if (body.length < 2) cut();
      else response.writeHead(answer.statusCode ?? 502, answer.headers).write(body.subarray(0, body.length >> 1), cut);
    } catch {
      request.socket.destroy();
    }
  });

  const { port, close } = await listen(server);
  const proxy: S3Proxy = {
    endpoint: `http://127.0.0.1:${port}`,
    requests: [],
    peak: 0,
    inject: () => undefined,
    drained: () => Promise.allSettled(answers),
    close,
  };
  return proxy;
}

/**
 * `drop-after` lets the server finish the statement and withholds its answer; `stall` withholds the statement;
 * `truncate` passes on the start of the answer, and then hangs up politely.
 */
export type PostgresFault = "drop-before" | "drop-after" | "stall" | "truncate";

export interface PostgresProxy {
  readonly uri: string;
  /** What clients sent, one entry a network read. The SQL text can be matched in it. */
  readonly sent: string[];
  /** Asked once for each entry of `sent`. */
  inject: (text: string) => PostgresFault | undefined;
  /** Cuts the connections that are open now. */
  dropConnections(): void;
  /** After `close`, waits until the server has ended its sessions, so that no statement can still commit. */
  drained(): Promise<unknown>;
  close(): Promise<void>;
}

/** The statement, or the request to a REST server, that moves or creates a table's pointer. */
export const SWAP = /(UPDATE|INSERT INTO) iceberg_tables|^POST \S+\/tables\//;

/** The same faults before a REST catalog. `sent` has each request's method and path. */
export async function startRestProxy(upstream: string): Promise<Omit<PostgresProxy, "dropConnections">> {
  const http = await startS3Proxy(upstream);
  const faults = { "drop-before": "reset", "drop-after": "lost-answer", stall: "stall", truncate: "truncate" } as const;
  const proxy = { uri: http.endpoint, sent: [], inject: () => undefined, drained: http.drained, close: http.close };
  http.inject = ({ method, url }) => {
    proxy.sent.push(`${method} ${url}`);
    return faults[proxy.inject(`${method} ${url}`)];
  };
  return proxy;
}

const READY_FOR_QUERY = Buffer.from("Z\0\0\0\x05");

export async function startPostgresProxy(upstream: string): Promise<PostgresProxy> {
  const url = new URL(upstream);
  const target = { host: url.hostname, port: Number(url.port || 5432) };
  const sessions: Promise<unknown>[] = [];

  const server = createServer({ noDelay: true }, (client) => {
    const database = connect({ ...target, noDelay: true });
    sessions.push(new Promise((resolve) => database.on("close", resolve)));
    let fault: PostgresFault | undefined;
    for (const socket of [client, database]) socket.on("error", () => {});
    client.on("close", () => database.end());
    database.on("close", () => client.end());
    client.on("data", (chunk) => {
      const text = chunk.toString("latin1");
      proxy.sent.push(text);
      fault ??= proxy.inject(text);
      if (fault === "drop-before") client.destroy();
      else if (fault !== "stall") database.write(chunk);
    });
    database.on("data", (chunk) => {
      if (fault === undefined) client.write(chunk);
      else if (fault === "truncate") client.end(chunk.subarray(0, chunk.length >> 1), () => database.destroy());
      else if (chunk.includes(READY_FOR_QUERY)) client.destroy();
    });
  });

  const { port, close, dropConnections } = await listen(server);
  url.host = `127.0.0.1:${port}`;
  // The proxy has to read the statements.
  url.searchParams.set("sslmode", "disable");
  const drained = () => Promise.all(sessions);
  const proxy: PostgresProxy = { uri: url.href, sent: [], inject: () => undefined, dropConnections, drained, close };
  return proxy;
}

export async function listen(server: Server) {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const dropConnections = () => {
    for (const socket of sockets) socket.destroy();
  };
  const close = () =>
    new Promise<void>((resolve) => {
      server.close(() => resolve());
      dropConnections();
    });
  return { port: (server.address() as AddressInfo).port, close, dropConnections };
}

/** An `inject` function that gives the matching requests these faults in turn, and then lets them through. */
export function inTurn<Request, Fault>(faults: readonly Fault[], matches: (request: Request) => boolean = () => true) {
  const left = [...faults];
  return (request: Request): Fault | undefined => (matches(request) ? left.shift() : undefined);
}
