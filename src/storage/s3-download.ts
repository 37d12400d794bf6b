import { open } from "node:fs/promises";
import { addAbortSignal, type Readable } from "node:stream";
import { Scd2Error } from "../errors.ts";
import { fileError } from "../file-error.ts";
import type { S3Settings } from "../s3-settings.ts";
import type { Meter } from "./backend.ts";
import { discard } from "./local.ts";
import { sdk } from "./s3-client.ts";
import { statusOf } from "./s3-errors.ts";
import type { Requests } from "./s3-retry.ts";
import type { ByteRange } from "./storage.ts";

const WRITE_BYTES = 2 << 20;

export interface S3Object {
  readonly location: string;
  readonly address: { readonly Bucket: string; readonly Key: string };
  readonly settings: S3Settings;
  readonly requests: Requests;
  readonly meter: Meter;
}

export async function readObject(object: S3Object, range?: ByteRange): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await receive(object, range, (chunk) => void chunks.push(chunk));
  return Buffer.concat(chunks);
}

export async function downloadObject(object: S3Object, localPath: string): Promise<void> {
  const explained = (error: unknown): never => {
    throw fileError(error, "write", localPath);
  };
  const file = await open(localPath, "w").catch(explained);
  // A socket delivers 64 KB at a time, and a system call for each would cost more than the copy.
  const pending: Buffer[] = [];
  let pendingBytes = 0;
  const flush = (): Promise<void> => {
    pendingBytes = 0;
    return file.writeFile(Buffer.concat(pending.splice(0))).catch(explained);
  };
  try {
    await receive(object, undefined, (chunk) => {
      pending.push(chunk);
      pendingBytes += chunk.length;
      return pendingBytes >= WRITE_BYTES ? flush() : undefined;
    });
    await flush();
  } catch (error) {
    await discard(localPath);
    throw error;
  } finally {
    await file.close().catch(explained);
  }
}

/** Hands each byte to `sink` once: a retry resumes where the last try broke off, in the same version of the object. */
async function receive(
  { location, address, requests, meter }: S3Object,
  range: ByteRange | undefined,
  sink: (chunk: Buffer) => Promise<void> | undefined,
): Promise<void> {
  let position = range?.offset ?? 0;
  let end = range && range.offset + range.length;
  let version: string | undefined;

  await requests.send({ action: "read", location }, async ({ client, abortSignal, progress }) => {
    if (position === end) return;
    const Range = range || position > 0 ? `bytes=${position}-${end === undefined ? "" : end - 1}` : undefined;
    const response = await client
      .send(new sdk.GetObjectCommand({ ...address, Range }), { abortSignal })
      .catch((error: unknown) => {
        const startsPastEnd = statusOf(error) === 416 && version === undefined;
        if (!startsPastEnd) throw error;
      });
    if (!response) return;

    const body = addAbortSignal(abortSignal, response.Body as Readable).on("error", () => {});
    version ??= response.ETag;
    if (response.ETag !== version) {
      throw new Scd2Error("service", `${location} changed while it was being read. Run the command again.`);
    }
    if (Range && response.ContentLength !== 0 && !response.ContentRange?.startsWith(`bytes ${position}-`)) {
      throw new Scd2Error("usage", `Cannot read ${location}: the server ignores byte ranges. Check the S3 endpoint.`);
    }
    if (response.ContentLength !== undefined) end = position + response.ContentLength;
    for await (const chunk of body as AsyncIterable<Buffer>) {
      position += chunk.length;
      meter.bytesRead += chunk.length;
      await sink(chunk);
      progress();
    }
    if (response.ContentLength !== undefined && position !== end) throw new Error("the body was cut short");
  });
}
