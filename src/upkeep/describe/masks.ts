// Other engines' users keep credentials in table properties, which a description must not pass on.
import { redact } from "../../options/secrets.ts";

const SECRET_NAME = /secret|passw|pwd|token|credential|authoriz|signature|(?:access|account|api|private|sse)[._-]?key/i;
/** As in an address, a connection string or JSON. */
const SECRET_PAIR = new RegExp(
  String.raw`((?:${SECRET_NAME.source}|\bsig\b)[\w.-]{0,40}(?:=|"\s*:\s*))(?:"(?:[^"\\]|\\.)*"|'[^']*'|[^\s&;"]+)`,
  "gi",
);

/** Masks the run's own secrets, passwords in addresses, and any value whose name says that it is a secret. */
export function masked(text: string, secrets: readonly string[]): string {
  return redact(text, secrets).replace(SECRET_PAIR, "$1***");
}

export function maskedProperty(key: string, value: string, secrets: readonly string[]): string {
  return SECRET_NAME.test(key) ? "***" : masked(value, secrets);
}
