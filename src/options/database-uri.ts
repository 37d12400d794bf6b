import { POSTGRES_PARAMETERS, postgresUri, tlsFile } from "./catalog-uri.ts";
import { decoded, type Login, splitUri } from "./uri.ts";
import { flag, type Parser } from "./values.ts";

const EXPECTED = "postgresql://USER:PASSWORD@HOST:PORT/DATABASE or clickhouse://USER:PASSWORD@HOST:8123/DATABASE";
const CLICKHOUSE_PARAMETERS = ["user", "password", "secure", "ssl", "sslrootcert", "sslcert", "sslkey"];

interface Address {
  /** The server and database with no login, for messages and table metadata. */
  readonly label: string;
  readonly password: string;
}

export interface PostgresAddress extends Address {
  readonly kind: "postgres";
  readonly uri: string;
}

export interface ClickHouseAddress extends Address {
  readonly kind: "clickhouse";
  /** Of the HTTP interface. */
  readonly url: string;
  readonly database: string | undefined;
  readonly user: string;
  /** Paths. */
  readonly tls: { readonly rootCert?: string; readonly cert?: string; readonly key?: string };
}

export type DatabaseAddress = PostgresAddress | ClickHouseAddress;

export function databaseUri(baseDir: string, login: Login): Parser<DatabaseAddress> {
  return (text, expected) => {
    if (!/^(jdbc:)?postgres/i.test(text)) return clickHouseUri(baseDir, login)(text, expected);
    const { uri, password } = postgresUri(baseDir, login, EXPECTED)(text, expected);
    // JDBC's many parameters tune its driver.
    const parts = /^jdbc:/i.test(text) ? undefined : splitUri(text.replace(/^.*?:\/\//, ""), login, false);
    if (parts) checkParameters(parts.parameters, [...POSTGRES_PARAMETERS, "currentschema"], "Postgres", expected);
    const { host, pathname } = new URL(uri);
    return { kind: "postgres", uri, password, label: `postgresql://${host}${pathname}` };
  };
}

/** An ignored one could send the password in the clear. */
function checkParameters(
  given: ReadonlyMap<string, string>,
  known: readonly string[],
  database: string,
  expected: (what: string) => never,
): void {
  if ([...given.keys()].every((name) => known.includes(name))) return;
  expected(`no parameters for ${database} but ${known.join(", ")}`);
}

function clickHouseUri(baseDir: string, login: Login): Parser<ClickHouseAddress> {
  return (text, expected) => {
    const [, jdbc, secureScheme, rest = ""] = /^(jdbc:)?(?:clickhouse|http)(s)?:\/\/(.+)$/i.exec(text) ?? [];
    if (rest === "") return expected(EXPECTED);
    const { host, path, user, password, parameters } = splitUri(rest, login, jdbc !== undefined) ?? expected(EXPECTED);
    checkParameters(parameters, CLICKHOUSE_PARAMETERS, "ClickHouse", expected);
    const [rootCert, cert, key] = ["sslrootcert", "sslcert", "sslkey"].map((name) => {
      const value = parameters.get(name);
      return value && tlsFile(name, value, baseDir);
    });
    if (!cert !== !key || (cert && !rootCert)) expected("sslcert together with sslkey and sslrootcert");
    const asked = flag(parameters.get("secure") ?? parameters.get("ssl") ?? "false", expected);
    const secure = asked || secureScheme !== undefined || Boolean(parameters.get("sslrootcert"));
    const server = /:\d+$/.test(host) || /^http/i.test(text) ? host : `${host}:${secure ? 8443 : 8123}`;
    const url = `${secure ? "https" : "http"}://${server}`;
    if (!URL.canParse(url)) expected(EXPECTED);
    return {
      kind: "clickhouse",
      label: `clickhouse://${server}${path}`,
      url,
      database: decoded(path.slice(1)) || undefined,
      user: user || "default",
      password,
      tls: { rootCert, cert, key },
    };
  };
}
