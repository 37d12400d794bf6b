const HOST = String.raw`(?:\[[\da-f:.]+\]|[\w.%-]*)(?::\d+)?`;
const WITHOUT_USER = new RegExp(String.raw`^(?<host>${HOST})(?<path>/[^?@\s]*)?(?:\?(?<query>.*))?$`, "i");
// Not `URL`, which cuts a password at its first `#`, `/` or `?`.
const withUser = (password: string, query: string): RegExp =>
  new RegExp(
    String.raw`^(?<user>[^:/?]*)(?::(?<password>${password}))?@(?<host>${HOST})(?<path>/[^?@\s]*)?(?:\?(?<query>${query}))?$`,
    "i",
  );
/** Tried first, so that an `@` in a parameter is not taken for the end of the password. */
const WITH_PLAIN_PASSWORD = withUser("[^/?]*", String.raw`\w+=.*`);
const WITH_ANY_PASSWORD = withUser(".*", ".*");

export interface Login {
  readonly user?: string;
  readonly password?: string;
}

export interface UriParts extends Required<Login> {
  /** With its port, if it has one. */
  readonly host: string;
  readonly path: string;
  /** By lower-case name. */
  readonly parameters: ReadonlyMap<string, string>;
}

/** Reads what follows a database URI's `://`. `login` wins over the user and password in it. */
export function splitUri(rest: string, login: Login, plusIsSpace: boolean): UriParts | undefined {
  const parts = (WITHOUT_USER.exec(rest) ?? WITH_PLAIN_PASSWORD.exec(rest) ?? WITH_ANY_PASSWORD.exec(rest))?.groups;
  if (!parts) return undefined;
  const parameters = parametersOf(parts.query ?? "", plusIsSpace);
  return {
    host: parts.host || "localhost",
    path: parts.path ?? "",
    user: login.user ?? parameters.get("user") ?? decoded(parts.user ?? ""),
    password: login.password ?? parameters.get("password") ?? decoded(parts.password ?? ""),
    parameters,
  };
}

function parametersOf(query: string, plusIsSpace: boolean): Map<string, string> {
  const pairs = query.split("&").filter((pair) => pair !== "");
  return new Map(
    pairs.map((pair) => {
      const [name = "", ...value] = (plusIsSpace ? pair.replaceAll("+", " ") : pair).split("=");
      return [name.toLowerCase(), decoded(value.join("="))];
    }),
  );
}

/** Text that is not valid percent-encoding stands for itself. */
export function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
