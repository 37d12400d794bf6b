import { mapInPool } from "../collections.ts";
import { required, Scd2Error } from "../errors.ts";
import { holds, s3AddressOf } from "../location.ts";
import { bucketSettings, type S3Config, type S3Grant } from "../s3-settings.ts";
import type { Backend, Meter } from "./backend.ts";
import { sdk } from "./s3-client.ts";
import { downloadObject, readObject, type S3Object } from "./s3-download.ts";
import { faultOf, statusOf } from "./s3-errors.ts";
import { openRequests, type Requests } from "./s3-retry.ts";
import { moveFile, uploadBytes } from "./s3-upload.ts";
import { MissingFileError, type StoredFile } from "./storage.ts";

const DELETES_AT_ONCE = 16;

export function openS3(
  config: S3Config,
  grants: ReadonlyMap<string, S3Grant>,
  meter: Meter,
  signal: AbortSignal,
): Backend {
  /** One for each bucket, and for each folder with settings or keys of its own. */
  const clients = new Map<string, Promise<Requests>>();

  async function objectAt(location: string): Promise<S3Object> {
    const { bucket, key } = required(s3AddressOf(location), "an S3 location");
    const [folder = ""] = [...grants.keys()]
      .filter((each) => holds(each, `s3://${bucket}/${key}`))
      .sort((a, b) => b.length - a.length);
    const grant = grants.get(folder);
    const settings = bucketSettings(config, bucket, grant?.settings);
    const section = config.buckets.has(bucket) ? `[s3.${bucket}]` : "[s3]";
    const granted = config.buckets.get(bucket)?.accessKey ? undefined : grant?.keys;
    if (grant?.remoteSigning && !granted && !settings.accessKey) throw needsRemoteSigning(folder, bucket);
    // Each load of a table brings a new grant, with newer keys.
    const keys: S3Grant["keys"] = granted && ((refused) => (grants.get(folder)?.keys ?? granted)(refused));
    const id = JSON.stringify([bucket, settings, keys && folder]);
    const requests = clients.get(id) ?? openRequests(settings, section, meter, signal, keys);
    clients.set(id, requests);
    return { location, address: { Bucket: bucket, Key: key }, settings, requests: await requests, meter };
  }

  return {
    stat: async (location) => statObject(await objectAt(location)),

    async *list(folder) {
      yield* listObjects(await objectAt(folder));
    },

    async read(location, range) {
      const object = await objectAt(location);
      if (range?.length !== 0) return readObject(object, range);
      // HTTP cannot ask for no bytes.
      if (await statObject(object)) return Buffer.alloc(0);
      throw new MissingFileError(location);
    },

    download: async (location, localPath) => downloadObject(await objectAt(location), localPath),
    write: async (location, bytes) => uploadBytes(await objectAt(location), bytes),
    moveIn: async (localPath, location) => moveFile(await objectAt(location), localPath),

    // One request a file: servers disagree on the checksum that a batch delete must carry.
    async remove(locations) {
      await mapInPool(locations, DELETES_AT_ONCE, async (location) => {
        const { address, requests } = await objectAt(location);
        await requests.cleanUp({ action: "delete", location }, ({ client, abortSignal }) =>
          client.send(new sdk.DeleteObjectCommand(address), { abortSignal }),
        );
      });
    },

    close(): void {
      for (const requests of clients.values()) {
        requests.then(
          (opened) => opened.close(),
          () => undefined,
        );
      }
    },
  };
}

function needsRemoteSigning(folder: string, bucket: string): Scd2Error {
  return new Scd2Error(
    "usage",
    `The catalog offers only remote signing for ${folder}, which scd2 does not support. ` +
      `Have the server vend credentials, or set access_key and secret_key in [s3.${bucket}].`,
  );
}

async function statObject({ location, address, requests }: S3Object): Promise<StoredFile | undefined> {
  if (address.Key === "" || address.Key.endsWith("/")) return undefined;
  try {
    const head = await requests.send({ action: "read", location }, async ({ client, abortSignal }) => {
      try {
        return await client.send(new sdk.HeadObjectCommand(address), { abortSignal });
      } catch (error) {
        if (faultOf(error) || statusOf(error) === undefined) throw error;
        // A HEAD's refusal has no body to tell a missing key from a missing bucket, or a wrong secret from no rights.
        const found = await client.send(new sdk.GetObjectCommand({ ...address, Range: "bytes=0-0" }), { abortSignal });
        await found.Body?.transformToByteArray();
        return client.send(new sdk.HeadObjectCommand(address), { abortSignal });
      }
    });
    return describe(address.Bucket, { ...head, Key: address.Key, Size: head.ContentLength });
  } catch (error) {
    if (error instanceof MissingFileError) return undefined;
    throw error;
  }
}

async function* listObjects({ location, address, requests }: S3Object): AsyncIterable<StoredFile> {
  const { Bucket, Key } = address;
  const Prefix = Key === "" || Key.endsWith("/") ? Key : `${Key}/`;
  let ContinuationToken: string | undefined;
  do {
    const page = await requests.send({ action: "list", location }, async ({ client, abortSignal }) => {
      const answer = await client.send(new sdk.ListObjectsV2Command({ Bucket, Prefix, ContinuationToken }), {
        abortSignal,
      });
      // Taking a broken page for the last one would silently drop files.
      if (answer.IsTruncated === undefined || (answer.IsTruncated && !answer.NextContinuationToken)) {
        throw new Error("the answer is not a whole S3 listing");
      }
      return answer;
    });
    // Consoles and Hadoop mark folders with empty objects.
    for (const entry of page.Contents ?? []) if (!entry.Key?.endsWith("/")) yield describe(Bucket, entry);
    ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
  } while (ContinuationToken);
}

function describe(
  bucket: string,
  entry: { Key?: string; Size?: number; LastModified?: Date; ETag?: string },
): StoredFile {
  // An unknown age counts as new, so that the file is never taken for an old orphan.
  const modifiedMs = entry.LastModified?.getTime() ?? Date.now();
  return {
    location: `s3://${bucket}/${entry.Key}`,
    size: required(entry.Size, "an object's size"),
    modifiedMs,
    version: entry.ETag?.replaceAll('"', "") ?? String(modifiedMs),
  };
}
