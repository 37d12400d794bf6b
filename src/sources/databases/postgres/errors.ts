import { type ErrorKind, messageOf, Scd2Error } from "../../../errors.ts";
import { codeOf, fileError } from "../../../file-error.ts";
import type { ReadSettings } from "../../../options/pull.ts";
import { throwIfStopped } from "../../../storage/stopped.ts";

/** By SQLSTATE, or else by the driver's code and message. */
const CAUSES: readonly (readonly [RegExp, ErrorKind, string])[] = [
  [/^28|SASL|password must be/, "usage", "Check the user and password"],
  [/^3D000/, "usage", "Correct the database in uri"],
  [/unsupported startup parameter/, "usage", "The pooler takes no options in uri. Use SET in session_init"],
  [/^42501.*row-level security/, "usage", "Give the user BYPASSRLS, or set row_security = on in session_init"],
  [/^42501/, "usage", "Grant the user SELECT on what it reads"],
  [/^(42|3F|0A|25006|22023)/, "usage", "Check from, columns, where, hwm, partition_column and session_init"],
  [/^(22|21|P0)/, "refused", "Correct the data, or the expression in columns or where"],
  [/^57014/, "service", "Set or raise query_timeout if time ran out, or read in smaller steps"],
  [/^53300/, "service", "Run the command again when the server has a connection to spare"],
  [/^(25P04|08P01.*(query|transaction).timeout)/, "service", "Raise that limit of the server or pooler for this user"],
  [/^40.*conflict with recovery/, "service", "Turn on hot_standby_feedback on the replica, or run the command again"],
  [/^(55P03|40)/, "service", "Run the command again"],
  [/CERT|SELF_SIGNED|UNABLE_TO_VERIFY|support SSL|sslrootcert/, "usage", "Check sslmode and sslrootcert in uri"],
];

export function explainPostgres(error: unknown, { section, address }: ReadSettings, signal: AbortSignal): Scd2Error {
  throwIfStopped(signal);
  if (error instanceof Scd2Error) return error;
  if (error instanceof Error && "path" in error && "syscall" in error && error.syscall === "open") {
    return fileError(error, `read the TLS file of ${section},`, String(error.path));
  }
  const text = `${codeOf(error)} ${messageOf(error)}`;
  const [, kind = "service", remedy = "Check that Postgres is up and that uri is right, then run the command again"] =
    CAUSES.find(([pattern]) => pattern.test(text)) ?? [];
  const message = `Cannot read ${section} from ${address.label}: ${messageOf(error) || codeOf(error)}. ${remedy}.`;
  return new Scd2Error(kind, message, { cause: error });
}
