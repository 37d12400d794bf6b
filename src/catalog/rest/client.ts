// Calls to the routes of Iceberg's REST specification: configured by the server, logged in, and retried.
import { stringify } from "lossless-json";
import { Scd2Error } from "../../errors.ts";
import type { RestAddress } from "../../options/rest.ts";
import { decoded } from "../../options/uri.ts";
import { pause, throwIfStopped } from "../../storage/stopped.ts";
import { type Answer, answerOf, detailOf, isPassing, isSuccess, mayWithholdKeys, refusal } from "./answers.ts";
import { BrokenExchange, openHttp, type Request } from "./http.ts";
import { type OnSecret, openLogin, withToken } from "./login.ts";

const NAMESPACES = "/v1/{prefix}/namespaces";
const TABLE = `${NAMESPACES}/{namespace}/tables/{table}`;

/** By the specification's operation ids, and as a server lists its endpoints. */
const ROUTES = {
  listNamespaces: `GET ${NAMESPACES}`,
  createNamespace: `POST ${NAMESPACES}`,
  dropNamespace: `DELETE ${NAMESPACES}/{namespace}`,
  listTables: `GET ${NAMESPACES}/{namespace}/tables`,
  createTable: `POST ${NAMESPACES}/{namespace}/tables`,
  registerTable: `POST ${NAMESPACES}/{namespace}/register`,
  loadTable: `GET ${TABLE}`,
  updateTable: `POST ${TABLE}`,
  dropTable: `DELETE ${TABLE}`,
  loadCredentials: `GET ${TABLE}/credentials`,
};

export type Route = keyof typeof ROUTES;
export type Properties = Readonly<Record<string, string | undefined>>;

export interface Call {
  /** Levels are joined with dots. For `listNamespaces`, the parent. */
  readonly namespace?: string;
  readonly name?: string;
  readonly query?: Properties;
  readonly body?: object;
  /** Asks for keys to the table's files. */
  readonly delegated?: boolean;
  /** The table's own, which is tried before the login. */
  readonly token?: string;
  /** It is sent again only where it certainly had no effect. Otherwise `Unanswered` is thrown. */
  readonly once?: boolean;
}

/** The server may have carried out the request, or may yet. */
export class Unanswered extends Error {}

export interface Client {
  /** The server's defaults, and its overrides over them. */
  properties(): Promise<Properties>;
  offers(route: Route): Promise<boolean>;
  /** Returns a refusal too, unless it is of the login. */
  call(route: Route, call: Call): Promise<Answer>;
  close(): Promise<void>;
}

const MAX_TRIES = 6;
const MAX_STALLS = 2;
const FIRST_WAIT_MS = 100;
const MAX_RETRY_AFTER_MS = 60_000;

export function openClient(address: RestAddress, signal: AbortSignal, onSecret: OnSecret): Client {
  const http = openHttp(address, signal);
  const login = openLogin(address.login, http, onSecret);
  let configured: Promise<{ properties: Properties; endpoints?: readonly string[] }> | undefined;

  async function loggedIn(request: Request, token: string | undefined): Promise<Answer & { retryAfter?: string }> {
    const isRefused = ({ status }: { status: number }): boolean => status === 401 || status === 419;
    let sent = request;
    const authorize = async (next: Request): Promise<Request> => {
      sent = await login.authorize(next);
      return sent;
    };
    let response = token ? await http.send(withToken(request, token)) : undefined;
    if (!response || isRefused(response)) response = await http.send(request, authorize);
    if (isRefused(response) && login.renew(sent)) response = await http.send(request, authorize);
    const answer = answerOf(response);
    if (isRefused(answer)) throw refusal("let us in", answer, login.remedy);
    return { ...answer, retryAfter: response.headers["retry-after"] };
  }

  async function send(
    method: string,
    path: string,
    { query = {}, body, delegated, token, once }: Call,
  ): Promise<Answer> {
    const pairs = Object.entries(query).flatMap(([key, value]) =>
      value === undefined ? [] : `${key}=${encodeURIComponent(value)}`,
    );
    const request: Request = {
      method: method as Request["method"],
      url: new URL(`${address.uri}${path}${pairs.length > 0 ? `?${pairs.join("&")}` : ""}`),
      headers: {
        accept: "application/json",
        "user-agent": "scd2",
        ...(body && { "content-type": "application/json" }),
        ...(delegated && { "x-iceberg-access-delegation": "vended-credentials" }),
      },
      body: body && stringify(body),
    };
    const giveUpMs = Date.now() + MAX_STALLS * address.timeoutSeconds * 1000;
    for (let tries = 1; ; tries++) {
      const outcome = await loggedIn(request, token).catch((error: unknown) => {
        if (error instanceof BrokenExchange) return error;
        throw error;
      });
      const isBroken = outcome instanceof BrokenExchange;
      if (!isBroken && !isPassing(outcome)) return outcome;
      const reason = isBroken ? outcome.message : detailOf(outcome);
      if (once && (isBroken ? outcome.wasSent : outcome.status !== 429)) throw new Unanswered(reason);
      throwIfStopped(signal);
      if (tries === MAX_TRIES || (isBroken && Date.now() >= giveUpMs)) throw unreachable(address, tries, reason);
      const askedMs = Math.min(Number(isBroken ? 0 : outcome.retryAfter) * 1000 || 0, MAX_RETRY_AFTER_MS);
      // The jitter keeps parallel requests from returning together.
      await pause(askedMs + FIRST_WAIT_MS * 2 ** (tries - 1) * (0.5 + Math.random() / 2), signal);
    }
  }

  async function configure(): NonNullable<typeof configured> {
    const ask = (warehouse?: string): Promise<Answer> => send("GET", "/v1/config", { query: { warehouse } });
    let answer = await ask(address.warehouse);
    // A folder that the server does not know is left over from another catalog.
    if (!isSuccess(answer) && /^(\/|file:)/i.test(address.warehouse ?? "")) answer = await ask();
    const { defaults, overrides, endpoints } = (answer.json ?? {}) as Record<string, object | undefined>;
    if (!isSuccess(answer) || !(defaults ?? overrides)) {
      const asked = address.warehouse === undefined ? "" : ` for the warehouse ${address.warehouse}`;
      throw new Scd2Error(
        "usage",
        `${address.uri}/v1/config gives no Iceberg catalog's settings${asked} (${detailOf(answer)}). Check uri and ` +
          "the login in [catalog]. Set warehouse there to the server's name for one, or leave it out for its default.",
      );
    }
    // An override of `uri` is passed over: the login goes only where the user sent it.
    const listed = Array.isArray(endpoints) && endpoints.length > 0 ? endpoints : undefined;
    return { properties: { ...defaults, ...overrides }, endpoints: listed };
  }

  function configuration(): NonNullable<typeof configured> {
    configured ??= configure();
    return configured;
  }

  async function offers(route: Route): Promise<boolean> {
    return (await configuration()).endpoints?.includes(ROUTES[route]) ?? route !== "loadCredentials";
  }

  return {
    properties: async () => (await configuration()).properties,
    offers,
    async call(route, call) {
      if (!(await offers(route))) {
        const remedy = "Use a catalog, or a login, that has it.";
        throw new Scd2Error(
          "usage",
          `The catalog does not offer ${ROUTES[route]}, which this command needs. ${remedy}`,
        );
      }
      const { prefix, "namespace-separator": separator = "%1F" } = (await configuration()).properties;
      const levels = call.namespace?.split(".") ?? [];
      const [method = "", template = ""] = ROUTES[route].split(" ");
      const path = template
        .replace("/{prefix}", () => (prefix ? `/${prefix}` : ""))
        .replace("{namespace}", () => levels.map(encodeURIComponent).join(separator))
        .replace("{table}", () => encodeURIComponent(call.name ?? ""));
      const parent = route === "listNamespaces" && call.namespace ? levels.join(decoded(separator)) : undefined;
      const whole = { ...call, query: { parent, ...call.query } };
      const answer = await send(method, path, whole);
      return call.delegated && mayWithholdKeys(answer) ? send(method, path, { ...whole, delegated: false }) : answer;
    },
    close: http.close,
  };
}

function unreachable({ uri, proxy }: RestAddress, tries: number, reason: string): Scd2Error {
  const route = proxy ? ` or the proxy ${new URL(proxy).host}` : "";
  return new Scd2Error(
    "service",
    `The catalog ${uri}${route} failed ${tries} times (${reason}). ` +
      "Check the service and its address in [catalog], then run the command again.",
  );
}
