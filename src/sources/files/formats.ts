import { open } from "node:fs/promises";
import { required, Scd2Error } from "../../errors.ts";
import { fileError } from "../../file-error.ts";
import { utf16Of } from "../../options/encoding.ts";
import { avro } from "./avro/format.ts";
import { csv } from "./csv/format.ts";
import type { CellFormat, FileFormat, TextFormat, TypedFormat } from "./format.ts";
import { json } from "./json/format.ts";
import { orc } from "./orc/format.ts";
import { readBytes } from "./parquet/footer.ts";
import { parquet } from "./parquet/format.ts";
import { HIVE_DELIMITER } from "./text/limits.ts";
import { xlsx } from "./xlsx/format.ts";

/** The first that recognises a file reads it. CSV takes any text. */
export const FORMATS: readonly FileFormat[] = [parquet, orc, avro, xlsx, json, csv];

/** What a file's first bytes tell. A text's format shows only once it is decoded. */
export type Content = TypedFormat | CellFormat | "text" | Packer;
export type Packer = "gzip" | "zstd";

const HEAD_BYTES = 4096;
const SPACE = 32;
const UNPACK = "Unpack it.";
const ARROW = "Arrow, not Parquet. Convert it to Parquet.";

/** By their first bytes, read as Latin-1. */
const UNREADABLE: readonly (readonly [magic: string, what: string])[] = [
  [
    "\xd0\xcf\x11\xe0",
    "an old .xls workbook, or a workbook with a password. Save it as .xlsx without a password, or as CSV.",
  ],
  ["BZh91AY&SY", `packed with bzip2. ${UNPACK}`],
  ["\xfd7zXZ", `packed with xz. ${UNPACK}`],
  ["7z\xbc\xaf", `packed with 7-Zip. ${UNPACK}`],
  ["Rar!\x1a", `packed with RAR. ${UNPACK}`],
  ["\x04\x22\x4d\x18", `packed with LZ4. ${UNPACK}`],
  ["\xff\x06\0\0sNaPpY", `packed with Snappy. ${UNPACK}`],
  ["\x89LZO\0", `packed with LZO. ${UNPACK}`],
  ["\x1f\x9d", `packed with compress. ${UNPACK}`],
  ["ARROW1\0\0", ARROW],
  ["FEA1\0", ARROW],
  ["SEQ\x06", "a Hadoop sequence file. Convert it to Parquet."],
  ["SQLite format 3\0", "a SQLite database. Export its table as CSV or Parquet."],
  ["\xff\xfe\0\0", "UTF-32 text. Save it as UTF-8."],
  ["\0\0\xfe\xff", "UTF-32 text. Save it as UTF-8."],
];

/** What a file is that we know and do not read, and what to do about it. */
function unreadable(head: Buffer): string | undefined {
  const start = head.toString("latin1", 0, 16);
  if (/^ustar(\0| {2}\0)/.test(head.toString("latin1", 257, 265))) return `a tar archive. ${UNPACK}`;
  // An Arrow stream has no magic: a marker comes first, and then the length of its schema.
  if (/^\xff{4}[^\xff].\0\0/s.test(start)) return ARROW;
  return UNREADABLE.find(([magic]) => start.startsWith(magic))?.[1];
}

function byMagic(head: Buffer): Exclude<Content, "text"> | undefined {
  const start = head.toString("latin1", 0, 16);
  if (start.startsWith("\x1f\x8b")) return "gzip";
  // pzstd starts with a skippable frame.
  if (start.startsWith("\x28\xb5\x2f\xfd") || start.startsWith("P*M\x18")) return "zstd";
  return FORMATS.filter((format) => "magic" in format).find(({ magic }) =>
    typeof magic === "string" ? start.startsWith(magic) : magic.test(start),
  );
}

/** Only text is read from inside gzip and zstd. `head` is the start of what it unpacks to. */
export function expectPackedText(head: Buffer, location: string, packer: Packer): void {
  const format = byMagic(head);
  const noun = typeof format === "object" ? (format.noun ?? format.name) : `${format}`;
  const inside = format ? `${/^[AO]/.test(noun) ? "an" : "a"} ${noun} file. ${UNPACK}` : unreadable(head);
  if (inside)
    throw new Scd2Error("refused", `The file ${location} is packed with ${packer}, and inside it is ${inside}`);
}

/** A few control characters are dirt in a text, and one may be its delimiter. */
export function isBinary(head: Buffer, delimiter?: string): boolean {
  const sample = head.subarray(0, HEAD_BYTES);
  const hasNames = sample.some((byte) => byte > SPACE);
  const separator = hasNames && (delimiter?.length === 1 ? delimiter : HIVE_DELIMITER).charCodeAt(0);
  const controls = sample.filter((byte) => (byte < 9 || (byte > 13 && byte < 26)) && byte !== separator).length;
  return controls > 2 + sample.length / 20 && utf16Of(sample) === undefined;
}

/** By content. What is nothing else counts as Parquet, whose reader then says how it is damaged. */
export function formatOf(head: Buffer, location: string, delimiter?: string): Content {
  const format = byMagic(head);
  if (format) return format;
  const known = unreadable(head);
  if (known) throw new Scd2Error("refused", `The file ${location} is ${known}`);
  const named = FORMATS.find(({ extension }) => extension?.test(location));
  if (named) return "magic" in named ? named : "text";
  return head.length === 0 || isBinary(head, delimiter) ? parquet : "text";
}

export const isTyped = (content: Content): content is TypedFormat =>
  typeof content !== "string" && "toParquet" in content;

export function formatOfText(head: string, location: string): TextFormat {
  const found = FORMATS.filter((format) => "readText" in format).find((format) => format.recognises(head, location));
  return required(found, "a format");
}

export async function formatOfFile(path: string, location: string, delimiter?: string): Promise<Content> {
  try {
    const file = await open(path);
    return formatOf(await readBytes(file, 0, HEAD_BYTES).finally(() => file.close()), location, delimiter);
  } catch (error) {
    throw fileError(error, "read", location);
  }
}
