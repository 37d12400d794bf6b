import { Scd2Error } from "../../errors.ts";
import type { RestLogin } from "../../options/rest.ts";
import { answerOf, detailOf, isPassing, isSuccess } from "./answers.ts";
import { BrokenExchange, type Http, type Request } from "./http.ts";

/** Told of each secret that a server issues, before anything can print it. */
export type OnSecret = (secret: string) => void;

export interface Login {
  authorize(request: Request): Promise<Request>;
  /** Gives up the login that this request had. Returns whether another try could bring a better one. */
  renew(refused: Request): boolean;
  /** For when the server does not take it. */
  readonly remedy: string;
}

/** What is issued for a time is renewed after this share of it. */
export const RENEWED_AFTER = 0.8;

export function withToken(request: Request, token: string): Request {
  return { ...request, headers: { ...request.headers, authorization: `Bearer ${token}` } };
}

export function openLogin(login: RestLogin, http: Http, onSecret: OnSecret): Login {
  const fixed = (authorize: Login["authorize"], remedy: string): Login => ({ authorize, renew: () => false, remedy });
  switch (login.kind) {
    case "none":
      return fixed(async (request) => request, "Set token, credential or signing_name in [catalog]");
    case "token":
      return fixed(
        async (request) => withToken(request, login.token),
        "The token in [catalog] is wrong or has expired. Renew it, or set credential, whose tokens renew themselves",
      );
    case "oauth2":
      return clientCredentials(login, http, onSecret);
    case "sigv4": {
      let sign: Promise<Login["authorize"]> | undefined;
      return fixed(async (request) => {
        sign ??= import("./sigv4.ts").then(({ signerFor }) => signerFor(login, onSecret));
        return (await sign)(request);
      }, "Check signing_name and signing_region in [catalog], and the AWS credentials");
    }
  }
}

function clientCredentials(login: RestLogin & { kind: "oauth2" }, http: Http, onSecret: OnSecret): Login {
  let held: { token: string; renewAtMs: number } | undefined;
  let pending: Promise<string> | undefined;

  async function issue(): Promise<string> {
    const { id, secret, scope } = login;
    const form = { grant_type: "client_credentials", ...(id && { client_id: id }), client_secret: secret, scope };
    const url = new URL(login.uri);
    const headers = { "content-type": "application/x-www-form-urlencoded", accept: "application/json" };
    const askedMs = Date.now();
    // The request that waits for this token has not been sent, whatever becomes of this one.
    const unanswered = (reason: string): Error => new BrokenExchange(`the login at ${url.origin}: ${reason}`, false);
    const answer = await http
      .send({ method: "POST", url, headers, body: new URLSearchParams(form).toString() })
      .then(answerOf, (error: unknown) => {
        throw error instanceof BrokenExchange ? unanswered(error.message) : error;
      });
    if (isPassing(answer)) throw unanswered(detailOf(answer));
    const { access_token: token, expires_in: seconds } = answer.json ?? {};
    if (!isSuccess(answer) || typeof token !== "string" || !/^[!-~]+$/.test(token)) {
      throw new Scd2Error(
        "usage",
        `The login at ${url.origin}${url.pathname} gave no token (${detailOf(answer)}). ` +
          "Check credential, oauth2_scope and oauth2_server_uri in [catalog].",
      );
    }
    onSecret(token);
    held = { token, renewAtMs: askedMs + (Number(String(seconds)) || Number.POSITIVE_INFINITY) * 1000 * RENEWED_AFTER };
    return token;
  }

  return {
    async authorize(request) {
      if (held && Date.now() < held.renewAtMs) return withToken(request, held.token);
      pending ??= issue().finally(() => {
        pending = undefined;
      });
      return withToken(request, await pending);
    },
    renew(refused) {
      if (refused.headers.authorization === `Bearer ${held?.token}`) held = undefined;
      return true;
    },
    remedy: "It does not take a new token either. Check oauth2_scope and oauth2_server_uri in [catalog]",
  };
}
