// What Debezium writes for a large value that an update left untouched, and that Postgres therefore did not log.

import { createHash } from "node:crypto";
import { quoteText } from "../../../engine/sql.ts";
import type { Encoding } from "./encoding.ts";

const DEFAULT_PLACEHOLDER = "__debezium_unavailable_value";

/** Java's `UUID.nameUUIDFromBytes`. */
function uuidOf(bytes: Buffer): string {
  const digest = createHash("md5").update(bytes).digest();
  digest.writeUInt8((digest.readUInt8(6) & 0x0f) | 0x30, 6);
  digest.writeUInt8((digest.readUInt8(8) & 0x3f) | 0x80, 8);
  return digest.toString("hex").replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

function formsOf(text: string): string[] {
  const bytes = Buffer.from(text);
  const scalars = [text, bytes.toString("base64"), bytes.toString("hex")];
  const lists = [...scalars.map((scalar) => [scalar]), [uuidOf(bytes)], [...new Int8Array(bytes)]];
  // The last is an hstore.
  return [...scalars, ...[...lists, { [text]: text }].map((value) => JSON.stringify(value))];
}

/** The placeholder's texts in a column of any type. `marker` is the connector's own, if it has one. */
export function placeholders(marker: string | undefined): string[] {
  return [DEFAULT_PLACEHOLDER, ...(marker ? [marker] : [])].flatMap(formsOf);
}

/** SQL: the text is one of these. Most texts fail on their length or first character, which are quicker to test. */
export function isAmong(text: string, texts: readonly string[]): string {
  const lengths = [...new Set(texts.map((each) => Buffer.byteLength(each)))];
  const isLongEnough = `strlen(${text}) BETWEEN ${Math.min(...lengths)} AND ${Math.max(...lengths)}`;
  const initials = [...new Set(texts.map((each) => each.codePointAt(0)))];
  return `CASE WHEN NOT ${isLongEnough} THEN false WHEN NOT list_contains([${initials.join(", ")}], unicode(${text})) THEN false
    ELSE list_contains([${texts.map(quoteText).join(", ")}], ${text}) END`;
}

export function mayBeUnavailable({ kind }: Encoding): boolean {
  return kind === "text" || kind === "bytes" || kind === "list" || kind === "decimal";
}
