import { Scd2Error } from "../errors.ts";
import { toPath } from "../location.ts";
import { accessKey, flag, key, type Parser, plain, readAll, type Section, seconds } from "./values.ts";

const DEFAULT_PORT = "15002";
const TIMEOUT_SECONDS = 60;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/i;
const SECRET_OPTION = /secret|password|token|credential$/i;

export interface SparkSettings {
  /** `host:port` */
  readonly address: string;
  readonly tls: boolean;
  readonly caFile?: string;
  readonly token?: string;
  readonly userId?: string;
  /** How long the server may stay silent when it is asked for a sign of life. */
  readonly timeoutSeconds: number;
  readonly options: Readonly<Record<string, string>>;
}

interface ConnectUrl {
  readonly host: string;
  readonly port: string;
  readonly tls?: boolean;
  readonly token?: string;
  readonly userId?: string;
}

/** Spark's own connection string, with its parameters after semicolons. */
const url: Parser<ConnectUrl> = (text, expected) => {
  const form = "sc://host:port, then at most /;use_ssl=true;token=TOKEN;user_id=NAME";
  const [, host, port = DEFAULT_PORT, rest = ""] =
    /^sc:\/\/([\w.-]+|\[[\da-f:]+\])(?::(\d{1,5}))?\/?((?:;(?:use_ssl|token|user_id)=[^;\s]+)*);?$/i.exec(text) ?? [];
  if (host === undefined || Number(port) < 1 || Number(port) > 65535) return expected(form);
  const parameter = <T>(name: string, parse: Parser<T>): T | undefined => {
    const value = new RegExp(`;${name}=([^;]+)`, "i").exec(rest)?.[1];
    return value === undefined ? undefined : parse(unescaped(value), () => expected(form));
  };
  return {
    host,
    port,
    tls: parameter("use_ssl", flag),
    token: parameter("token", accessKey),
    userId: parameter("user_id", plain),
  };
};

function unescaped(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (escaped) => Buffer.from(escaped.replaceAll("%", ""), "hex").toString());
}

const sessionOptions: Parser<Record<string, string>> = (text, expected) =>
  Object.fromEntries(
    text
      .split("\n")
      .map((line) => /^([^\s=]+)\s*=\s*(.*)$/.exec(line)?.slice(1) ?? expected("one NAME = VALUE on each line")),
  );

export const SPARK_KEYS = {
  url: key(url, "Spark Connect's `sc://HOST:PORT`, then at most `/;use_ssl=true;token=TOKEN;user_id=NAME`", "required"),
  token: key(accessKey, "A bearer token. It turns TLS on, except on loopback or with `use_ssl=false`", "that of `url`"),
  caFile: key(plain, "Certificates in PEM to trust. It turns TLS on, except with `use_ssl=false`"),
  timeout: key(seconds, "Seconds that the server may stay silent when asked for a sign of life", `${TIMEOUT_SECONDS}`),
  options: key(sessionOptions, "Settings of the Spark session, one `NAME = VALUE` on each line"),
};

export function sparkSettings(section: Section | undefined, baseDir: string): SparkSettings {
  const given = readAll(section, SPARK_KEYS);
  if (!given.url) {
    throw new Scd2Error("usage", "--engine spark needs a cluster. Set url = sc://host:15002 under [spark].");
  }
  const { host, port, tls, userId } = given.url;
  const token = given.token ?? given.url.token;
  return {
    address: `${host}:${port}`,
    // A token crosses a network in the clear only where the url says so.
    tls: tls ?? (given.caFile !== undefined || (token !== undefined && !LOOPBACK.test(host))),
    caFile: given.caFile && toPath(given.caFile, baseDir),
    token,
    userId,
    timeoutSeconds: given.timeout ?? TIMEOUT_SECONDS,
    options: given.options ?? {},
  };
}

export function sparkSecrets(section: Section | undefined): string[] {
  try {
    const { url: parts, token, options = {} } = readAll(section, SPARK_KEYS);
    const inOptions = Object.entries(options).filter(([name]) => SECRET_OPTION.test(name));
    return [token, parts?.token, ...inOptions.map(([, value]) => value)].filter((secret) => secret !== undefined);
  } catch {
    // Such a section stops a command on Spark before any secret is used, and no other command reads it.
    return [];
  }
}
