import { open } from "node:fs/promises";
import { messageOf, Scd2Error } from "../../../errors.ts";
import { fileError } from "../../../file-error.ts";
import type { Storage, StoredFile } from "../../../storage/storage.ts";
import { readBytes } from "../parquet/footer.ts";
import { unknownCodec, unpack } from "./chunks.ts";
import { decode, type Messages, type Stripe } from "./messages.ts";

/** An ORC file's metadata, and a way to the rest. */
export interface OrcFile {
  readonly location: string;
  readonly postScript: Messages["PostScript"];
  readonly footer: Messages["Footer"];
  read(offset: number, length: number): Promise<Buffer>;
  message<N extends keyof Messages>(name: N, offset: number, length: number): Promise<Messages[N]>;
  stripeFooter(stripe: Stripe): Promise<Messages["StripeFooter"]>;
  stripeStatistics(): Promise<Messages["Metadata"]>;
}

export const MAGIC = "ORC";
const MAX_POSTSCRIPT_BYTES = 256;

export function damagedOrc(location: string, reason: string): Scd2Error {
  return new Scd2Error(
    "refused",
    `The file ${location} is damaged, or is not ORC. Replace it with a whole copy. (${reason})`,
  );
}

async function openOrc(location: string, size: number, readRange: OrcFile["read"]): Promise<OrcFile> {
  const damaged = (error: unknown): never => {
    throw damagedOrc(location, messageOf(error));
  };
  async function read(offset: number, length: number): Promise<Buffer> {
    if (!(offset >= 0 && offset + length <= size)) damaged("a part of it is missing");
    return length === 0 ? Buffer.alloc(0) : readRange(offset, length);
  }
  const parse = <N extends keyof Messages>(name: N, packing: object, bytes: Buffer): Promise<Messages[N]> =>
    unpack(packing, bytes)
      .then((plain) => decode(name, plain))
      .catch(damaged);

  const tail = await read(Math.max(0, size - MAX_POSTSCRIPT_BYTES), Math.min(size, MAX_POSTSCRIPT_BYTES));
  const tailBytes = (tail.at(-1) ?? 0) + 1;
  const postScript = await parse("PostScript", {}, tail.subarray(-tailBytes, -1));
  if (postScript.magic !== MAGIC) damaged("it has no footer");
  const codec = unknownCodec(postScript);
  if (codec) {
    const remedy = "Write it again with zlib, snappy or zstd.";
    throw new Scd2Error("refused", `The file ${location} uses ${codec} compression, which is not supported. ${remedy}`);
  }
  const message: OrcFile["message"] = async (name, offset, length) =>
    parse(name, postScript, await read(offset, length));
  const { footerLength, metadataLength = 0 } = postScript;
  const footerOffset = size - tailBytes - footerLength;
  const footer = await message("Footer", footerOffset, footerLength);
  if (footer.encryption) {
    const remedy = "Have its writer save it without encryption.";
    throw new Scd2Error("refused", `The file ${location} is encrypted ORC, which is not supported. ${remedy}`);
  }
  return {
    location,
    postScript,
    footer,
    read,
    message,
    stripeFooter: ({ offset, indexLength, dataLength, footerLength }) =>
      message("StripeFooter", offset + indexLength + dataLength, footerLength),
    stripeStatistics: () => message("Metadata", footerOffset - metadataLength, metadataLength),
  };
}

export function openStoredOrc(storage: Storage, { location, size }: StoredFile): Promise<OrcFile> {
  return openOrc(location, size, (offset, length) => storage.read(location, { offset, length }));
}

export async function withLocalOrc<T>(path: string, location: string, work: (file: OrcFile) => Promise<T>): Promise<T> {
  const failed = (error: unknown): never => {
    throw fileError(error, "read", location);
  };
  const handle = await open(path).catch(failed);
  try {
    const { size } = await handle.stat();
    return await work(await openOrc(location, size, (at, length) => readBytes(handle, at, length).catch(failed)));
  } finally {
    await handle.close();
  }
}
