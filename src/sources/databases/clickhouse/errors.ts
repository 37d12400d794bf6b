import { type ErrorKind, messageOf, Scd2Error } from "../../../errors.ts";
import { codeOf } from "../../../file-error.ts";
import type { ReadSettings } from "../../../options/pull.ts";

/** By ClickHouse's error number, or else by Node's code and message. */
const CAUSES: readonly (readonly [RegExp, ErrorKind, string])[] = [
  [/^(192|193|194|195|516) /, "usage", "Check the user and password"],
  [/^(497|291) /, "usage", "Grant the user SELECT on what it reads"],
  [/^81 /, "usage", "Correct the database in uri or from"],
  [/^(159|160) /, "service", "Raise query_timeout if it ran out, or read in smaller steps"],
  [/^(202|241) /, "service", "Lower num_partitions or fetch_size, or read in smaller steps"],
  [/^(6|27|38|41|69|70|72|153|349|376|395|407) /, "refused", "Correct the data, or the expression in columns or where"],
  [
    /^(10|16|36|42|43|44|46|47|53|59|60|62|115|164|179|184|215|386|452) /,
    "usage",
    "Check from, columns, where, hwm, partition_column and session_init",
  ],
  [/^73 /, "usage", "Upgrade ClickHouse to a version that writes Parquet"],
  [/^\S*(CERT|SELF_SIGNED|UNABLE_TO_VERIFY|EPROTO|ERR_SSL)/, "usage", "Check secure and sslrootcert in uri"],
  [/is for clickhouse-client/, "usage", "Give the HTTP port in uri"],
];

/** An error that the server reported, at any point of its answer. */
class ServerError extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

/** Once the server has sent HTTP 200, it can only append an error to what it has sent. */
export function serverErrorIn(text: string): ServerError | undefined {
  const [, code, message = ""] = /Code: (\d+)[.,] .*?Exception: ([^\n]*)/.exec(text) ?? [];
  return code === undefined ? undefined : new ServerError(code, message.replace(/ \(version .*|, e\.what\(\).*/, ""));
}

export function explainClickHouse(error: unknown, { section, address }: ReadSettings): Scd2Error {
  if (error instanceof Scd2Error) return error;
  const known = serverErrorIn(messageOf(error)) ?? error;
  const reason = (messageOf(known) || codeOf(known)).trim().split("\n")[0]?.slice(0, 500).replace(/\.$/, "");
  const [, kind = "service", remedy = "Check that ClickHouse is up and that uri is right, then run the command again"] =
    CAUSES.find(([pattern]) => pattern.test(`${codeOf(known)} ${reason}`)) ?? [];
  return new Scd2Error(kind, `Cannot read ${section} from ${address.label}: ${reason}. ${remedy}.`, { cause: known });
}
