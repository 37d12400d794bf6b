// The keys of [catalog] that only a REST catalog reads.
import { Scd2Error } from "../errors.ts";
import { toPath } from "../location.ts";
import { proxy } from "./s3.ts";
import { decoded } from "./uri.ts";
import * as values from "./values.ts";
import { key, type Parser, readAll, type Section } from "./values.ts";

export const restUri: Parser<string> = (text, expected) =>
  /^https?:\/\/[^\s@?#]+$/i.test(text) && URL.canParse(text)
    ? text.replace(/\/+$/, "")
    : expected("an address such as https://HOST/api/catalog, with no login and no parameters in it");

const tokenUri: Parser<string> = (text, expected) =>
  /^https?:\/\/[^\s@#]+$/i.test(text) && URL.canParse(text)
    ? text
    : expected("an address such as https://HOST/oauth/token, with no login in it");

export const REST_KEYS = {
  token: key(values.accessKey, "For REST: a bearer token. It is not renewed"),
  credential: key(values.oneLine, "For REST: `ID:SECRET`, for OAuth2's client credentials flow"),
  oauth2Scope: key(values.plain, "Goes with `credential`", "catalog"),
  oauth2ServerUri: key(tokenUri, "Where `credential` is exchanged for tokens", "`uri` and `/v1/oauth/tokens`"),
  signingName: key(values.accessKey, "For REST: sign with SigV4 for this AWS service, such as `glue` or `s3tables`"),
  signingRegion: key(values.region, "Goes with `signing_name`"),
  proxy: key(proxy, "For REST: as under `[s3]`", "none"),
  caFile: key(values.plain, "For REST: certificates in PEM, trusted besides the usual authorities"),
};

export type RestLogin =
  | { readonly kind: "none" }
  | { readonly kind: "token"; readonly token: string }
  | {
      readonly kind: "oauth2";
      readonly id?: string;
      readonly secret: string;
      readonly scope: string;
      readonly uri: string;
    }
  | { readonly kind: "sigv4"; readonly service: string; readonly region: string };

export interface RestAddress {
  readonly kind: "rest";
  /** Without `/v1`. */
  readonly uri: string;
  /** What the server calls it. */
  readonly warehouse?: string;
  readonly login: RestLogin;
  readonly proxy?: string | null;
  readonly caFile?: string;
  readonly timeoutSeconds: number;
}

export function restAddress(
  section: Section | undefined,
  shared: Pick<RestAddress, "uri" | "warehouse" | "timeoutSeconds">,
  baseDir: string,
): RestAddress {
  const { proxy, caFile, ...login } = readAll(section, REST_KEYS);
  const uri = shared.uri.replace(/\/v1$/, "");
  return { kind: "rest", ...shared, uri, login: loginOf(login, uri), proxy, caFile: caFile && toPath(caFile, baseDir) };
}

function loginOf(given: values.ValuesOf<typeof REST_KEYS>, uri: string): RestLogin {
  const { token, credential, oauth2Scope, oauth2ServerUri, signingName, signingRegion } = given;
  const refuse = (problem: string): never => {
    throw new Scd2Error("usage", `[catalog] has ${problem}.`);
  };
  if ([token, credential, signingName].filter(Boolean).length > 1)
    refuse("more than one of token, credential and signing_name. Keep one");
  if (!signingName !== !signingRegion) refuse("only one of signing_name and signing_region. Set both, or neither");
  if (token) return { kind: "token", token };
  if (signingName && signingRegion) return { kind: "sigv4", service: signingName, region: signingRegion };
  if (!credential) {
    if (oauth2Scope ?? oauth2ServerUri) refuse("oauth2_ keys without a credential. Set credential = ID:SECRET");
    return { kind: "none" };
  }
  const colon = credential.indexOf(":");
  return {
    kind: "oauth2",
    id: colon < 0 ? undefined : credential.slice(0, colon),
    secret: credential.slice(colon + 1),
    scope: oauth2Scope ?? REST_KEYS.oauth2Scope.default,
    uri: oauth2ServerUri ?? `${uri}/v1/oauth/tokens`,
  };
}

export function restSecrets({ login, proxy }: RestAddress): (string | undefined)[] {
  return [
    login.kind === "token" ? login.token : login.kind === "oauth2" ? login.secret : undefined,
    proxy ? decoded(new URL(proxy).password) : undefined,
  ];
}
