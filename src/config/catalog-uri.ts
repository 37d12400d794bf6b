import { toPath } from "../storage/location.ts";
import { type Parser, plain } from "./values.ts";

const EXPECTED = "sqlite:PATH, postgresql://USER:PASSWORD@HOST:PORT/DATABASE or jdbc:postgresql://HOST:PORT/DATABASE";
const HOST = String.raw`(?:\[[\da-f:.]+\]|[\w.%-]*)(?::\d+)?`;
const WITHOUT_USER = new RegExp(String.raw`^(?<host>${HOST})(?<path>/[^?@\s]*)?(?:\?(?<query>.*))?$`, "i");
// Not `URL`, which cuts a password at its first `#`, `/` or `?`.
const WITH_USER = new RegExp(
  String.raw`^(?<user>[^:/?]*)(?::(?<password>.*))?@(?<host>${HOST})(?<path>/[^?@\s]*)?(?:\?(?<query>.*))?$`,
  "i",
);
const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
const PASSED_ON = ["host", "port", "sslmode", "options", "application_name"];
const TLS_FILES = ["sslrootcert", "sslcert", "sslkey"];

export interface Login {
  readonly user?: string;
  readonly password?: string;
}

export type CatalogUri = { kind: "sqlite"; path: string } | { kind: "postgres"; uri: string; password: string };

/** `login` wins over the user and password in the URI. */
export function catalogUri(baseDir: string, login: Login): Parser<CatalogUri> {
  return (text, expected) => {
    const sqlite = /^(?:jdbc:)?sqlite:(?:\/\/(?=\/))?(.+)$/is.exec(text)?.[1];
    if (sqlite === ":memory:") return expected("a file, since a catalog in memory would forget every table");
    if (sqlite !== undefined) return { kind: "sqlite", path: toPath(plain(sqlite, expected), baseDir) };

    const [, jdbc, rest = ""] = /^(jdbc:)?postgres(?:ql)?(?:\+\w+)?:\/\/(.+)$/i.exec(text) ?? expected(EXPECTED);
    const parts = (WITHOUT_USER.exec(rest) ?? WITH_USER.exec(rest))?.groups ?? expected(EXPECTED);
    const given = parametersOf(parts.query ?? "", jdbc !== undefined);
    const user = login.user ?? given.get("user") ?? decoded(parts.user ?? "");
    const password = login.password ?? given.get("password") ?? decoded(parts.password ?? "");
    if (!SSL_MODES.includes(given.get("sslmode") ?? "prefer")) expected(`an sslmode of ${SSL_MODES.join(", ")}`);

    const credentials = encodeURIComponent(user) + (password && `:${encodeURIComponent(password)}`);
    const query = translate(given, baseDir).toString();
    const server = `${parts.host || "localhost"}${parts.path ?? ""}`;
    const uri = `postgresql://${credentials && `${credentials}@`}${server}${query && `?${query}`}`;
    return URL.canParse(uri) ? { kind: "postgres", uri, password } : expected(EXPECTED);
  };
}

function parametersOf(query: string, plusIsSpace: boolean): Map<string, string> {
  return new Map(
    query.split("&").map((pair) => {
      const [name = "", ...value] = (plusIsSpace ? pair.replaceAll("+", " ") : pair).split("=");
      return [name.toLowerCase(), decoded(value.join("="))];
    }),
  );
}

/** Into libpq's parameters. The rest tune the JDBC driver, and mean nothing here. */
function translate(given: ReadonlyMap<string, string>, baseDir: string): URLSearchParams {
  const parameters = new URLSearchParams();
  for (const [name, value] of given) {
    if (PASSED_ON.includes(name)) parameters.set(name, value);
    if (TLS_FILES.includes(name)) parameters.set(name, toPath(value, baseDir));
  }
  if (!given.has("sslmode") && /^(true|1|)$/i.test(given.get("ssl") ?? "false")) {
    const unverified = given.get("sslfactory")?.endsWith("NonValidatingFactory");
    parameters.set("sslmode", unverified ? "require" : "verify-full");
  }
  const schema = given.get("currentschema");
  if (schema) {
    const option = `-c search_path=${schema.replace(/[\\\s]/g, "\\$&")}`;
    parameters.set("options", `${given.get("options") ?? ""} ${option}`.trim());
  }
  return parameters;
}

/** Text that is not valid percent-encoding stands for itself. */
function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
