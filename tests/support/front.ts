import { createServer, type IncomingHttpHeaders } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { listen } from "./proxy.ts";

export interface Asked {
  readonly method: string;
  /** With its query. */
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: string;
}

/** An object as the body is sent as JSON. `reset` hangs up. */
export type Reply = { status?: number; headers?: object; body?: string | object } | "reset";

export const failure = (status: number, type = "Exception", message = "Injected") => ({
  status,
  body: { error: { code: status, type, message } },
});

/** A loopback HTTP server for the length of a test: a mock of a REST catalog, or a front before a real one. */
export async function startFront(
  handle: (asked: Asked) => Reply | Promise<Reply>,
  tls?: { cert: string; key: string },
) {
  const requests: Asked[] = [];
  const server = (tls ? createSecureServer : createServer)(tls ?? {}, async (request, response) => {
    const asked = { method: request.method, url: request.url, headers: request.headers, body: await text(request) };
    requests.push(asked);
    const reply = await handle(asked);
    if (reply === "reset") return void request.socket.resetAndDestroy();
    const { status = 200, headers, body = "" } = reply;
    response.writeHead(status, { ...headers }).end(typeof body === "string" ? body : JSON.stringify(body));
  });
  const { port, close } = await listen(server);
  onTestFinished(close);
  return { uri: `${tls ? "https" : "http"}://127.0.0.1:${port}`, requests };
}

export async function passOn(upstream: string, { method, url, body }: Asked) {
  const answer = await fetch(upstream + url, { method, body: body || undefined });
  return { status: answer.status, body: await answer.text() };
}
