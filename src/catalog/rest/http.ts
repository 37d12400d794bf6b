// One HTTP exchange with the catalog or its login server.
import type { IncomingHttpHeaders } from "node:http";
import { messageOf, Scd2Error } from "../../errors.ts";
import { codeOf } from "../../file-error.ts";
import type { RestAddress } from "../../options/rest.ts";
import type { Agents } from "../../storage/agents.ts";

export interface Request {
  readonly method: "GET" | "POST" | "DELETE";
  readonly url: URL;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string;
}

export interface Response {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly text: string;
}

/** No whole answer came. */
export class BrokenExchange extends Error {
  /** False if the request cannot have reached the server. */
  readonly wasSent: boolean;

  constructor(reason: string, wasSent: boolean) {
    super(reason);
    this.wasSent = wasSent;
  }
}

export interface Http {
  /** `authorize` adds the login, anew after each redirect. No redirect is followed to another host, port or scheme. */
  send(request: Request, authorize?: (request: Request) => Promise<Request>): Promise<Response>;
  close(): Promise<void>;
}

const MAX_REDIRECTS = 5;
/** A stopped run still learns the fate of its commit and clears up, but the user should not wait long for that. */
const HURRIED_MS = 2000;
const UNREACHABLE = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|EHOSTUNREACH|ENETUNREACH|EADDRNOTAVAIL)$/;

export function openHttp(address: RestAddress, stop: AbortSignal): Http {
  let agents: Promise<Agents> | undefined;

  async function exchange({ method, url, headers, body }: Request): Promise<Response> {
    agents ??= import("../../storage/agents.ts").then(({ openAgents }) => openAgents(address, "[catalog]"));
    const isSecure = url.protocol === "https:";
    const agent = (await agents)[isSecure ? "httpsAgent" : "httpAgent"];
    const { request } = await (isSecure ? import("node:https") : import("node:http"));

    const cut = new AbortController();
    const cutAfter = (ms: number): NodeJS.Timeout =>
      setTimeout(() => cut.abort(new Error(`no answer for ${ms / 1000} s`)), ms);
    const stall = cutAfter(address.timeoutSeconds * 1000);
    let hurry: NodeJS.Timeout | undefined;
    const onStop = (): void => {
      hurry = cutAfter(HURRIED_MS);
    };
    if (stop.aborted) onStop();
    stop.addEventListener("abort", onStop);
    try {
      return await new Promise<Response>((resolve, reject) => {
        // A request that still waits for its proxy's tunnel reports nothing itself.
        cut.signal.addEventListener("abort", () => reject(cut.signal.reason));
        const outgoing = request(url, { method, headers, agent, signal: cut.signal }, (incoming) => {
          const chunks: Buffer[] = [];
          incoming.on("error", reject).on("data", (chunk: Buffer) => {
            chunks.push(chunk);
            stall.refresh();
          });
          incoming.on("end", () =>
            resolve({
              status: incoming.statusCode ?? 0,
              headers: incoming.headers,
              text: Buffer.concat(chunks).toString(),
            }),
          );
        });
        outgoing.on("error", reject).end(body);
      });
    } catch (error) {
      throw (
        tlsRefusal(error, url) ??
        new BrokenExchange(messageOf(error) || codeOf(error), !UNREACHABLE.test(codeOf(error)))
      );
    } finally {
      clearTimeout(stall);
      clearTimeout(hurry);
      stop.removeEventListener("abort", onStop);
    }
  }

  return {
    async send(first, authorize = async (request) => request) {
      let request = first;
      for (let redirects = 0; ; redirects++) {
        const response = await exchange(await authorize(request));
        const { status, headers } = response;
        if (status === 407) {
          const remedy = "Set proxy in [catalog] to http://USER:PASSWORD@HOST:PORT.";
          throw new Scd2Error("usage", `The proxy before ${request.url.origin} refuses the login. ${remedy}`);
        }
        // A 303 may follow a request that was carried out.
        const isRedirect = [301, 302, 307, 308].includes(status) || (status === 303 && request.method === "GET");
        if (!isRedirect || !URL.canParse(headers.location ?? "", request.url.href)) return response;
        const url = new URL(headers.location ?? "", request.url);
        if (url.origin !== request.url.origin || redirects === MAX_REDIRECTS) throw redirected(request.url, url);
        request = { ...request, url };
      }
    },
    async close() {
      for (const agent of Object.values((await agents?.catch(() => undefined)) ?? {})) agent.destroy();
    },
  };
}

function redirected(from: URL, to: URL): Scd2Error {
  const problem =
    to.origin === from.origin
      ? "redirects without end. Check its address in [catalog]"
      : `redirects to ${to.origin}, and no login follows a redirect there. If you trust that host, name it in [catalog]`;
  return new Scd2Error("usage", `The server ${from.origin} ${problem}.`);
}

/** These come before any of the request is sent. */
function tlsRefusal(error: unknown, { origin }: URL): Scd2Error | undefined {
  if (/CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(codeOf(error))) {
    return new Scd2Error(
      "usage",
      `The certificate of ${origin} is not trusted (${codeOf(error)}). Check the address in [catalog], ` +
        "or set ca_file there to your authority's certificate.",
    );
  }
  if (!/wrong version number/.test(messageOf(error))) return undefined;
  return new Scd2Error("usage", `The server ${origin} does not speak TLS. Write http:// in [catalog].`);
}
