import { isAscii, isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { pipeline } from "node:stream";
import { TextDecoder } from "node:util";
import { createGunzip } from "node:zlib";
import { Scd2Error } from "../../../errors.ts";
import { codeOf, fileError } from "../../../file-error.ts";
import { russianInCp1251, utf16Of } from "../../../options/encoding.ts";
import type { FileOptions } from "../../hints.ts";
import { expectPackedText, isBinary, type Packer } from "../formats.ts";
import { CHUNK_BYTES, damaged, faultAt } from "./limits.ts";
import { lineFeedsIn } from "./lines.ts";

/** Windows' names for the code pages that the web knows by others. */
const ALIASES: Readonly<Record<string, string>> = { cp932: "shift_jis", cp936: "gbk", cp949: "euc-kr", cp950: "big5" };

type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

async function* gunzipped(path: string, location: string): AsyncGenerator<Buffer> {
  const gunzip = createGunzip({ chunkSize: CHUNK_BYTES });
  yield* pipeline(createReadStream(path, { highWaterMark: CHUNK_BYTES }), gunzip, () => {});
  // zlib takes a zero after one member for padding, and stops without a word, whatever follows.
  for await (const rest of createReadStream(path, { start: gunzip.bytesWritten }) as AsyncIterable<Buffer>) {
    if (rest.some((byte) => byte !== 0)) throw damaged("file", location, "it goes on after the end of its gzip data");
  }
}

async function* unpacked(path: string, location: string, packer: Packer): AsyncGenerator<Buffer> {
  const unpack = packer === "gzip" ? gunzipped : (await import("../zstd.ts")).unpackZstdFile;
  let isFirst = true;
  for await (const bytes of unpack(path, location)) {
    if (isFirst) expectPackedText(bytes, location, packer);
    isFirst = false;
    yield bytes;
  }
}

export async function* bytesOf(path: string, location: string, packer: Packer | "text"): AsyncGenerator<Buffer> {
  try {
    yield* packer === "text"
      ? createReadStream(path, { highWaterMark: CHUNK_BYTES })
      : unpacked(path, location, packer);
  } catch (error) {
    if (error instanceof Scd2Error) throw error;
    throw codeOf(error).startsWith("Z_") ? damaged("file", location, error) : fileError(error, "read", location);
  }
}

function decoderFor(encoding: string): TextDecoder {
  try {
    return new TextDecoder(ALIASES[encoding.toLowerCase()] ?? encoding, { fatal: true, ignoreBOM: true });
  } catch {
    throw new Scd2Error("usage", `--encoding ${encoding} is unknown. Give a name such as cp1251, cp866 or cp1252.`);
  }
}

const mayStartCharacter = (byte: number): boolean => byte >= 0xc0;

/** Chunks that end after an ASCII byte, so that each can be judged as UTF-8 by itself. */
async function* wholeCharacters(chunks: Chunks): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    const afterAscii = bytes.findLastIndex((byte) => byte < 0x80) + 1;
    // A long run without one is cut before a byte that may start a character.
    const lastStart = (): number => Math.max(0, bytes.findLastIndex(mayStartCharacter)) || bytes.length;
    const end = afterAscii || (bytes.length < CHUNK_BYTES ? 0 : lastStart());
    rest = bytes.subarray(end);
    if (end > 0) yield bytes.subarray(0, end);
  }
  if (rest.length > 0) yield rest;
}

function linesOf(bytes: Buffer): Buffer[] {
  const lines = bytes.toString("latin1").split("\n");
  return lines.map((line) => Buffer.from(line, "latin1"));
}

/**
 * A file's text, without its byte-order mark. Unicode is recognised; other text is read in the given code page, or in
 * cp1251 if it is plainly Russian. `notify` hears of a guess, and of a code page that goes unused.
 */
export async function* decodeText(
  chunks: Chunks,
  location: string,
  { encoding, delimiter }: FileOptions,
  notify: (remark: string) => void,
): AsyncGenerator<string> {
  const given = encoding === undefined ? undefined : decoderFor(encoding);
  /** Undefined while the text is ASCII, or spelt alike in the Windows code pages. */
  let settled: TextDecoder | undefined;
  let isFirst = true;
  let line = 1;

  function notUtf8(bytes: Buffer): Scd2Error {
    const problem = settled
      ? "is not UTF-8, though other lines are. Correct it, or save the file again as UTF-8."
      : "is not UTF-8, and its code page is unsure. Name the one that its writer used, such as --encoding cp1251 for Cyrillic or cp1252 for Western text, or save the file as UTF-8.";
    const before = linesOf(bytes).findIndex((each) => !isUtf8(each));
    return faultAt(location, "line", line + Math.max(0, before), problem);
  }

  function decode(bytes: Buffer): string {
    if (settled && settled.encoding !== "utf-8") return settled.decode(bytes, { stream: true });
    if (isAscii(bytes)) return bytes.toString("latin1");
    if (isUtf8(bytes)) {
      if (!settled && given && given.encoding !== "utf-8")
        notify(`is read as UTF-8, which it is, and not as ${encoding}.`);
      settled ??= decoderFor("utf-8");
      return bytes.toString("utf8");
    }
    if (settled || given?.encoding === "utf-8") throw notUtf8(bytes);
    const russian = given ? undefined : russianInCp1251(bytes);
    if (russian === "no") throw notUtf8(bytes);
    const decoder = given ?? decoderFor("cp1251");
    if (russian !== "neutral") settled = decoder;
    if (russian === "yes") notify("is read as cp1251. Give --encoding if it is not.");
    return decoder.decode(bytes, { stream: true });
  }

  /** Two files joined end to end. A line of UTF-8 would pass for a one-byte code page, as nonsense. */
  function refuseMixture(bytes: Buffer): void {
    const isRussianUtf8 = (each: Buffer): boolean => isUtf8(each) && /[а-я]{2}/i.test(each.toString());
    if (settled?.encoding !== "windows-1251" || !/([\xd0\xd1][\x80-\xbf]){3}/.test(bytes.toString("latin1"))) return;
    const before = linesOf(bytes).findIndex(isRussianUtf8);
    if (before < 0) return;
    const problem = "is UTF-8, though other lines are cp1251. Save the whole file in one encoding.";
    throw faultAt(location, "line", line + before, problem);
  }

  try {
    for await (const bytes of wholeCharacters(chunks)) {
      if (isFirst) {
        const utf16 = utf16Of(bytes) ?? (given?.encoding.startsWith("utf-16") ? given.encoding : undefined);
        if (utf16) settled = decoderFor(utf16);
        else if (bytes.toString("latin1", 0, 3) === "\xef\xbb\xbf") settled = decoderFor("utf-8");
        else if (isBinary(bytes, delimiter)) {
          throw new Scd2Error("refused", `The file ${location} is damaged, or holds no CSV or JSON. Check the source.`);
        }
      }
      const text = decode(bytes);
      refuseMixture(bytes);
      line += lineFeedsIn(text);
      yield isFirst ? text.replace(/^\ufeff+/, "") : text;
      isFirst = false;
    }
    settled?.decode();
  } catch (error) {
    if (codeOf(error) !== "ERR_ENCODING_INVALID_ENCODED_DATA") throw error;
    throw new Scd2Error(
      "refused",
      `The file ${location} is not whole ${settled?.encoding} text. Check --encoding, or save the file again as UTF-8.`,
    );
  }
}
