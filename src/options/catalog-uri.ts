import { existsSync } from "node:fs";
import { toPath } from "../location.ts";
import { restUri } from "./rest.ts";
import { type Login, splitUri } from "./uri.ts";
import { type Parser, plain } from "./values.ts";

const EXPECTED =
  "sqlite:PATH, postgresql://USER:PASSWORD@HOST:PORT/DATABASE, jdbc:postgresql://HOST:PORT/DATABASE or https://HOST/PATH";
const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
const PASSED_ON = ["host", "port", "sslmode", "options", "application_name"];
const TLS_FILES = ["sslrootcert", "sslcert", "sslkey"];
/** Where Debian, Red Hat, SUSE and the rest keep the authorities that OpenSSL trusts. */
const SYSTEM_ROOTS = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];
/** Any other is ignored. */
export const POSTGRES_PARAMETERS = ["user", "password", "ssl", ...PASSED_ON, ...TLS_FILES];

export type CatalogUri =
  | { kind: "sqlite"; path: string }
  | { kind: "postgres"; uri: string; password: string }
  | { kind: "rest"; uri: string };

/** `login` wins over the user and password in the URI. */
export function catalogUri(baseDir: string, login: Login): Parser<CatalogUri> {
  return (text, expected) => {
    if (/^https?:/i.test(text)) return { kind: "rest", uri: restUri(text, expected) };
    const sqlite = /^(?:jdbc:)?sqlite:(?:\/\/(?=\/))?(.+)$/is.exec(text)?.[1];
    if (sqlite === ":memory:") return expected("a file, since a catalog in memory would forget every table");
    if (sqlite !== undefined) return { kind: "sqlite", path: toPath(plain(sqlite, expected), baseDir) };

    return { kind: "postgres", ...postgresUri(baseDir, login, EXPECTED)(text, expected) };
  };
}

/** A URI as `pg` takes it, with the user and password in it. `forms` is what a malformed one should have been. */
export function postgresUri(baseDir: string, login: Login, forms: string): Parser<{ uri: string; password: string }> {
  return (text, expected) => {
    const [, jdbc, rest = ""] = /^(jdbc:)?postgres(?:ql)?(?:\+\w+)?:\/\/(.+)$/i.exec(text) ?? expected(forms);
    const { host, path, user, password, parameters } = splitUri(rest, login, jdbc !== undefined) ?? expected(forms);
    if (!SSL_MODES.includes(parameters.get("sslmode") ?? "prefer")) expected(`an sslmode of ${SSL_MODES.join(", ")}`);
    if (parameters.get("sslrootcert") === "system" && (parameters.get("sslmode") ?? "verify-full") !== "verify-full") {
      expected("sslmode=verify-full with sslrootcert=system, since a public authority signs for anyone");
    }

    const credentials = encodeURIComponent(user) + (password && `:${encodeURIComponent(password)}`);
    const query = translate(parameters, baseDir).toString();
    const uri = `postgresql://${credentials && `${credentials}@`}${host}${path}${query && `?${query}`}`;
    return URL.canParse(uri) ? { uri, password } : expected(forms);
  };
}

/** A TLS parameter's file. Undefined for `sslrootcert=system` where the system has none: Node's own list then serves. */
export function tlsFile(name: string, value: string, baseDir: string): string | undefined {
  if (name !== "sslrootcert" || value !== "system") return toPath(value, baseDir);
  return process.env.SSL_CERT_FILE || SYSTEM_ROOTS.find((path) => existsSync(path));
}

/** Into libpq's parameters. The rest tune the JDBC driver, and mean nothing here. */
function translate(given: ReadonlyMap<string, string>, baseDir: string): URLSearchParams {
  const parameters = new URLSearchParams();
  for (const [name, value] of given) {
    if (PASSED_ON.includes(name)) parameters.set(name, value);
    const file = TLS_FILES.includes(name) && tlsFile(name, value, baseDir);
    if (file) parameters.set(name, file);
  }
  if (!given.has("sslmode") && /^(true|1|)$/i.test(given.get("ssl") ?? "false")) {
    const unverified = given.get("sslfactory")?.endsWith("NonValidatingFactory");
    parameters.set("sslmode", unverified ? "require" : "verify-full");
  }
  if (given.get("sslrootcert") === "system") parameters.set("sslmode", "verify-full");
  const schema = given.get("currentschema");
  if (schema) {
    const option = `-c search_path=${schema.replace(/[\\\s]/g, "\\$&")}`;
    parameters.set("options", `${given.get("options") ?? ""} ${option}`.trim());
  }
  return parameters;
}
