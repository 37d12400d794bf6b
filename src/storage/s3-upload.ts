import { createReadStream } from "node:fs";
import { stat, unlink } from "node:fs/promises";
import { Readable } from "node:stream";
import type { CompletedPart } from "@aws-sdk/client-s3";
import { mapInPool } from "../collections.ts";
import { fileError } from "./file-error.ts";
import { sdk } from "./s3-client.ts";
import type { S3Object } from "./s3-download.ts";
import { nameOf, type Purpose } from "./s3-errors.ts";
import type { Attempt } from "./s3-retry.ts";
import type { ByteRange } from "./storage.ts";

const PART_BYTES = 8 << 20;
const MAX_PARTS = 10_000;
const PARTS_AT_ONCE = 4;
const CHUNK_BYTES = 512 << 10;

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
  const { location, address, requests, meter } = object;
  if (content.size > PART_BYTES) await uploadParts(object, content);
  else {
    await requests.send({ action: "write", location }, (attempt) =>
      withBody(content, { offset: 0, length: content.size }, attempt, (body) =>
        attempt.client.send(new sdk.PutObjectCommand({ ...address, ...body }), { abortSignal: attempt.abortSignal }),
      ),
    );
  }
  meter.bytesWritten += content.size;
}

async function uploadParts({ location, address, requests }: S3Object, content: Content): Promise<void> {
  const purpose: Purpose = { action: "write", location };
  const partBytes = Math.max(PART_BYTES, Math.ceil(content.size / MAX_PARTS));
  const Parts: CompletedPart[] = [];
  const { UploadId } = await requests.send(purpose, ({ client, abortSignal }) =>
    client.send(new sdk.CreateMultipartUploadCommand(address), { abortSignal }),
  );
  const target = { ...address, UploadId };

  async function sendPart(index: number): Promise<void> {
    const PartNumber = index + 1;
    const offset = index * partBytes;
    const { ETag } = await requests.send(purpose, (attempt) =>
      withBody(content, { offset, length: Math.min(partBytes, content.size - offset) }, attempt, (body) =>
        attempt.client.send(new sdk.UploadPartCommand({ ...target, PartNumber, ...body }), {
          abortSignal: attempt.abortSignal,
        }),
      ),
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

/** Streams a range, counting each chunk that the socket takes as progress. */
async function withBody<T>(
  content: Content,
  range: ByteRange,
  attempt: Attempt,
  send: (body: { Body: Readable; ContentLength: number }) => Promise<T>,
): Promise<T> {
  async function* watched(): AsyncIterable<Uint8Array> {
    for await (const chunk of content.chunks(range)) {
      attempt.progress();
      yield chunk;
    }
  }
  const Body = Readable.from(watched(), { objectMode: false });
  // The SDK pipes the body without listening for its errors.
  const unreadable = new Promise<never>((_, reject) => Body.on("error", reject));
  try {
    return await Promise.race([send({ Body, ContentLength: range.length }), unreadable]);
  } finally {
    Body.destroy();
  }
}
