import { posix } from "node:path";
import { promisify } from "node:util";
import { crc32 } from "node:zlib";
import { SaxesParser } from "saxes";
import yauzl from "yauzl";
import { Scd2Error } from "../../../errors.ts";
import { utf16Of } from "../../../options/encoding.ts";
import { damaged, MAX_NESTING, MAX_RECORD_CHARACTERS } from "../text/limits.ts";

const MAX_PARTS = 20_000;
/** For each part but a sheet. The table of texts stays in memory. */
const MAX_PART_BYTES = 256e6;

/** Names come without their namespace prefix. */
export interface XmlVisitor {
  open(name: string, attributes: Readonly<Record<string, string>>): void;
  text?(text: string): void;
  close?(name: string): void;
}

/** A zip, such as the XML parts that a workbook is. */
export class Archive {
  readonly #zip: yauzl.ZipFile;
  readonly #parts: ReadonlyMap<string, yauzl.Entry>;
  readonly entries: readonly yauzl.Entry[];
  readonly location: string;

  private constructor(zip: yauzl.ZipFile, entries: readonly yauzl.Entry[], location: string) {
    this.#zip = zip;
    this.#parts = new Map(entries.map((entry) => [entry.fileName.toLowerCase(), entry]));
    this.entries = entries;
    this.location = location;
  }

  static async open(path: string, location: string, noun = "workbook"): Promise<Archive> {
    let zip: yauzl.ZipFile | undefined;
    try {
      const opened = await promisify<string, yauzl.Options, yauzl.ZipFile>(yauzl.open)(path, {
        autoClose: false,
        lazyEntries: true,
      });
      zip = opened;
      if (zip.entryCount > MAX_PARTS) throw new Error(`it has over ${MAX_PARTS} parts`);
      const entries: yauzl.Entry[] = [];
      await new Promise((resolve, reject) => {
        opened.on("error", reject).on("end", resolve);
        opened.on("entry", (entry: yauzl.Entry) => {
          entries.push(entry);
          opened.readEntry();
        });
        opened.readEntry();
      });
      return new Archive(zip, entries, location);
    } catch (error) {
      zip?.close();
      throw damaged(noun, location, error);
    }
  }

  has(part: string): boolean {
    return this.#parts.has(part.toLowerCase());
  }

  close(): void {
    this.#zip.close();
  }

  /** Fails at the end if they do not match their checksum. */
  async *bytesOf(entry: yauzl.Entry): AsyncGenerator<Buffer> {
    const stream = await promisify<yauzl.Entry, NodeJS.ReadableStream>(this.#zip.openReadStream).call(this.#zip, entry);
    let checksum = 0;
    for await (const bytes of stream as AsyncIterable<Buffer>) {
      checksum = crc32(bytes, checksum);
      yield bytes;
    }
    if (checksum !== entry.crc32) throw new Error(`the checksum of ${entry.fileName} is wrong`);
  }

  /** Visits a part, and pauses after each stretch of it. */
  async *walk(part: string, visitor: XmlVisitor, maxBytes: number = MAX_PART_BYTES): AsyncGenerator<void> {
    try {
      const entry = this.#parts.get(part.toLowerCase());
      if (!entry) throw new Error(`it lacks ${part}`);
      // The zip reader stops a part that outgrows its stated size.
      if (entry.uncompressedSize > maxBytes) {
        const problem = `unpacks to more than the limit of ${maxBytes / 1e6} MB for ${part}. Save it as CSV.`;
        throw new Scd2Error("refused", `The workbook ${this.location} ${problem}`);
      }
      const write = xmlWriter(visitor);
      let decoder: InstanceType<typeof TextDecoder> | undefined;
      for await (const bytes of this.bytesOf(entry)) {
        decoder ??= new TextDecoder(utf16Of(bytes) ?? "utf-8", { fatal: true });
        write(decoder.decode(bytes, { stream: true }));
        yield;
      }
      write(null);
    } catch (error) {
      throw damaged("workbook", this.location, error);
    }
  }

  async read(part: string, visitor: XmlVisitor): Promise<void> {
    for await (const _ of this.walk(part, visitor));
  }

  /** What a part links to. The archive itself is the part "". */
  async links(part: string): Promise<{ id: string; kind: string; target: string }[]> {
    const folder = posix.dirname(part);
    const list = posix.join(folder, "_rels", `${posix.basename(part)}.rels`);
    const links: { id: string; kind: string; target: string }[] = [];
    if (!this.has(list)) return links;
    await this.read(list, {
      open(_name, { Id, Type = "", Target = "" }): void {
        if (Id) links.push({ id: Id, kind: posix.basename(Type), target: posix.resolve("/", folder, Target).slice(1) });
      },
    });
    return links;
  }
}

/** Takes a document's text piece by piece, and then null. */
function xmlWriter(visitor: XmlVisitor): (text: string | null) => void {
  const parser = new SaxesParser({ position: false });
  const local = (name: string): string => name.slice(name.indexOf(":") + 1);
  let depth = 0;
  let sinceTag = 0;
  parser.on("opentag", ({ name, attributes }) => {
    sinceTag = 0;
    if (++depth > MAX_NESTING) throw new Error(`it nests deeper than ${MAX_NESTING} levels`);
    visitor.open(local(name), attributes as Record<string, string>);
  });
  parser.on("closetag", ({ name }) => {
    depth--;
    visitor.close?.(local(name));
  });
  parser.on("text", (text) => visitor.text?.(text));
  parser.on("cdata", (text) => visitor.text?.(text));
  return (text) => {
    sinceTag += text?.length ?? 0;
    if (sinceTag > MAX_RECORD_CHARACTERS) throw new Error(`it has a text of over ${MAX_RECORD_CHARACTERS} characters`);
    parser.write(text);
  };
}
