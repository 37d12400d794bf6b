import { tlsFile } from "../../../options/catalog-uri.ts";
import { decoded, type Login, splitUri } from "../../../options/uri.ts";
import { flag, type Parser } from "../../../options/values.ts";
import { checkParameters } from "../connector.ts";

export const URI = /^(jdbc:)?(?:clickhouse|http)(s)?:\/\/(.+)$/i;
const PARAMETERS = ["user", "password", "secure", "ssl", "sslrootcert", "sslcert", "sslkey"];

export interface Endpoint {
  /** Of the HTTP interface. */
  readonly url: string;
  readonly database: string | undefined;
  readonly user: string;
  readonly password: string;
  /** Paths. */
  readonly tls: { readonly rootCert?: string; readonly cert?: string; readonly key?: string };
}

/** Reads a URI, as `Connector.address` does. */
export function clickHouseEndpoint(
  baseDir: string,
  login: Login,
  forms: string,
): Parser<{ label: string; endpoint: Endpoint }> {
  return (text, expected) => {
    const [, jdbc, secureScheme, rest = ""] = URI.exec(text) ?? expected(forms);
    const { host, path, user, password, parameters } = splitUri(rest, login, jdbc !== undefined) ?? expected(forms);
    checkParameters(parameters, PARAMETERS, "ClickHouse", expected);
    const [rootCert, cert, key] = ["sslrootcert", "sslcert", "sslkey"].map((name) => {
      const value = parameters.get(name);
      return value && tlsFile(name, value, baseDir);
    });
    if (!cert !== !key || (cert && !rootCert)) expected("sslcert together with sslkey and sslrootcert");
    const asked = flag(parameters.get("secure") ?? parameters.get("ssl") ?? "false", expected);
    const secure = asked || secureScheme !== undefined || Boolean(parameters.get("sslrootcert"));
    const server = /:\d+$/.test(host) || /^http/i.test(text) ? host : `${host}:${secure ? 8443 : 8123}`;
    const url = `${secure ? "https" : "http"}://${server}`;
    if (!URL.canParse(url)) expected(forms);
    const database = decoded(path.slice(1)) || undefined;
    const endpoint = { url, database, user: user || "default", password, tls: { rootCert, cert, key } };
    return { label: `clickhouse://${server}${path}`, endpoint };
  };
}
