import { createHash, getFips } from "node:crypto";
import { createReadStream } from "node:fs";
import { stat, unlink } from "node:fs/promises";
import type { ClientRequest } from "node:http";
import { Readable } from "node:stream";
import type { CompletedPart, PutObjectRequest } from "@aws-sdk/client-s3";
import { mapInPool } from "../collections.ts";
import { fileError } from "../file-error.ts";
import { sdk } from "./s3-client.ts";
import type { S3Object } from "./s3-download.ts";
import { nameOf, type Purpose } from "./s3-errors.ts";
import type { Attempt } from "./s3-retry.ts";
import type { ByteRange } from "./storage.ts";

const PART_BYTES = 8 << 20;
const MAX_PARTS = 10_000;
const PARTS_AT_ONCE = 4;
const CHUNK_BYTES = 512 << 10;
/** Some servers and proxies never answer `100 Continue`. */
const CONTINUE_WAIT_MS = 1000;

/** Bytes that can be read again for each try. */
interface Content {
  readonly size: number;
  chunks(range: ByteRange): AsyncIterable<Uint8Array>;
}

export function uploadBytes(object: S3Object, bytes: Uint8Array): Promise<void> {
  async function* chunks({ offset, length }: ByteRange): AsyncIterable<Uint8Array> {
    const part = bytes.subarray(offset, offset + length);
    for (let start = 0; start < length; start += CHUNK_BYTES) yield part.subarray(start, start + CHUNK_BYTES);
  }
  return upload(object, { size: bytes.length, chunks });
}

export async function moveFile(object: S3Object, path: string): Promise<void> {
  async function* chunks({ offset, length }: ByteRange): AsyncIterable<Uint8Array> {
    if (length === 0) return;
    try {
      yield* createReadStream(path, { start: offset, end: offset + length - 1, highWaterMark: CHUNK_BYTES });
    } catch (error) {
      throw fileError(error, "read", path);
    }
  }
  const explained = (error: unknown): never => {
    throw fileError(error, "upload", path);
  };
  const { size } = await stat(path).catch(explained);
  await upload(object, { size, chunks });
  await unlink(path).catch(explained);
}

async function upload(object: S3Object, content: Content): Promise<void> {
  const { address, meter } = object;
  if (content.size > PART_BYTES) await uploadParts(object, content);
  else {
    const target = { ...address, ...encryptionOf(object) };
    await sendRange(object, content, { offset: 0, length: content.size }, ({ client, abortSignal }, body) =>
      client.send(new sdk.PutObjectCommand({ ...target, ...body }), { abortSignal }),
    );
  }
  meter.bytesWritten += content.size;
}

function encryptionOf({ settings }: S3Object): Pick<PutObjectRequest, "ServerSideEncryption" | "SSEKMSKeyId"> {
  const { serverSideEncryption: kind, sseKmsKeyId } = settings;
  return kind === "none" ? {} : { ServerSideEncryption: kind, SSEKMSKeyId: sseKmsKeyId };
}

async function uploadParts(object: S3Object, content: Content): Promise<void> {
  const { location, address, requests } = object;
  const purpose: Purpose = { action: "write", location };
  const partBytes = Math.max(PART_BYTES, Math.ceil(content.size / MAX_PARTS));
  const Parts: CompletedPart[] = [];
  const { UploadId } = await requests.send(purpose, ({ client, abortSignal }) =>
    client.send(new sdk.CreateMultipartUploadCommand({ ...address, ...encryptionOf(object) }), { abortSignal }),
  );
  const target = { ...address, UploadId };

  async function sendPart(index: number): Promise<void> {
    const PartNumber = index + 1;
    const offset = index * partBytes;
    const range = { offset, length: Math.min(partBytes, content.size - offset) };
    const { ETag } = await sendRange(object, content, range, ({ client, abortSignal }, body) =>
      client.send(new sdk.UploadPartCommand({ ...target, PartNumber, ...body }), { abortSignal }),
    );
    Parts[index] = { PartNumber, ETag };
  }

  async function complete({ client, abortSignal }: Attempt): Promise<void> {
    try {
      await client.send(new sdk.CompleteMultipartUploadCommand({ ...target, MultipartUpload: { Parts } }), {
        abortSignal,
      });
    } catch (error) {
      if (nameOf(error) !== "NoSuchUpload") throw error;
      // An earlier try may have completed the upload and lost its answer.
      const stored = await client
        .send(new sdk.HeadObjectCommand(address), { abortSignal })
        .catch((failure: unknown) => {
          throw nameOf(failure) === "NotFound" ? error : failure;
        });
      if (stored.ContentLength !== content.size) throw error;
    }
  }

  try {
    await mapInPool([...Array(Math.ceil(content.size / partBytes)).keys()], PARTS_AT_ONCE, sendPart);
    await requests.send(purpose, complete);
  } catch (error) {
    await requests
      .cleanUp(purpose, ({ client, abortSignal }) =>
        client.send(new sdk.AbortMultipartUploadCommand(target), { abortSignal }),
      )
      .catch(() => undefined);
    throw error;
  }
}

/** Streams a range with its digest, by which the server refuses bytes that changed on the way. */
async function sendRange<T>(
  { location, requests }: S3Object,
  content: Content,
  range: ByteRange,
  send: (attempt: Attempt, body: { Body: Readable; ContentLength: number; ContentMD5?: string }) => Promise<T>,
): Promise<T> {
  const ContentMD5 = await md5Of(content.chunks(range));
  return requests.send({ action: "write", location }, async (attempt) => {
    const Body = requestBody(content.chunks(range), attempt);
    // The SDK pipes the body without listening for its errors.
    const unreadable = new Promise<never>((_, reject) => Body.on("error", reject));
    try {
      return await Promise.race([send(attempt, { Body, ContentLength: range.length, ContentMD5 }), unreadable]);
    } finally {
      Body.destroy();
    }
  });
}

/** Undefined in FIPS mode, which has no MD5. */
async function md5Of(chunks: AsyncIterable<Uint8Array>): Promise<string | undefined> {
  if (getFips()) return undefined;
  const hash = createHash("md5");
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest("base64");
}

/** Counts each chunk that the socket takes as progress. */
function requestBody(chunks: AsyncIterable<Uint8Array>, attempt: Attempt): Readable {
  let accepted: Promise<unknown> | undefined;
  async function* watched(): AsyncIterable<Uint8Array> {
    await accepted;
    for await (const chunk of chunks) {
      attempt.progress();
      yield chunk;
    }
  }
  const body = Readable.from(watched(), { objectMode: false });
  // The SDK awaits `100 Continue` only with agents of its own. Without that wait, the refusal of a large upload
  // would look like a broken connection.
  body.pipe = (request, options) => {
    accepted = goAhead(request as NodeJS.WritableStream as ClientRequest);
    return Readable.prototype.pipe.call(body, request, options) as typeof request;
  };
  return body;
}

function goAhead(request: ClientRequest): Promise<unknown> | undefined {
  if (!request.hasHeader("expect")) return undefined;
  return new Promise((resolve) => {
    request.once("continue", resolve).once("close", resolve);
    request.once("socket", () => setTimeout(resolve, CONTINUE_WAIT_MS).unref());
  });
}
