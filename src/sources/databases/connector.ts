import type { ReadSettings } from "../../options/pull.ts";
import type { Login } from "../../options/uri.ts";
import type { Parser } from "../../options/values.ts";
import type { Run } from "../../run/run.ts";
import type { Caution, Database } from "./database.ts";

export type Services = Pick<Run, "signal" | "notice" | "scratchPath">;

/** A kind of database. Every pull loads this part of it, so the driver is imported only in `open`. */
export interface Connector {
  /** Recognises its URIs. */
  readonly scheme: RegExp;
  /** A URI with no login, for messages. */
  readonly example: string;
  /** The same with all its parts. */
  readonly form: string;
  /** `login` wins over the one in the URI. `forms` is what a malformed URI should have been. */
  address(baseDir: string, login: Login, forms: string): Parser<Address>;
}

export interface Address {
  /** The server and database with no login, for messages and table metadata. */
  readonly label: string;
  /** With its login. Only for Postgres, whose log can be followed. */
  postgresUri?(): string;
  open(run: Services, settings: ReadSettings, caution: Caution): Promise<Database>;
}

/** An ignored parameter could send the password in the clear. */
export function checkParameters(
  given: ReadonlyMap<string, string>,
  known: readonly string[],
  database: string,
  expected: (what: string) => never,
): void {
  if ([...given.keys()].every((name) => known.includes(name))) return;
  expected(`no parameters for ${database} but ${known.join(", ")}`);
}
