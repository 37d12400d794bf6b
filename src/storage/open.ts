import { setMaxListeners } from "node:events";
import { canonical, localPathOf, s3AddressOf, unsupportedLocation } from "../location.ts";
import type { S3Config, S3Grant } from "../s3-settings.ts";
import type { Backend, Meter } from "./backend.ts";
import { openLocal } from "./local.ts";
import type { Storage } from "./storage.ts";

/** Routes each location by its scheme. The AWS SDK loads with the first one on S3. */
export function openStorage(settings: S3Config, signal: AbortSignal): Storage {
  // A signal of our own takes a listener from every transfer, and lets `close` end those still under way.
  const transfers = new AbortController();
  setMaxListeners(0, transfers.signal);
  const stop = (): void => transfers.abort(signal.reason);
  if (signal.aborted) stop();
  signal.addEventListener("abort", stop);

  const meter: Meter = { requests: 0, bytesRead: 0, bytesWritten: 0 };
  const local = openLocal(meter, transfers.signal);
  const grants = new Map<string, S3Grant>();
  let s3: Backend | undefined;

  async function backendOf(location: string): Promise<Backend> {
    if (localPathOf(location) !== undefined) return local;
    if (!s3AddressOf(location)) throw unsupportedLocation(location);
    if (s3) return s3;
    const { openS3 } = await import("./s3.ts");
    s3 ??= openS3(settings, grants, meter, transfers.signal);
    return s3;
  }

  return {
    stat: async (location) => (await backendOf(location)).stat(location),
    async *list(folder) {
      yield* (await backendOf(folder)).list(folder);
    },
    read: async (location, range) => (await backendOf(location)).read(location, range),
    download: async (location, localPath) => (await backendOf(location)).download(location, localPath),
    write: async (location, bytes) => (await backendOf(location)).write(location, bytes),
    moveIn: async (localPath, location) => (await backendOf(location)).moveIn(localPath, location),
    async remove(locations) {
      const backends = await Promise.all(locations.map(backendOf));
      for (const backend of new Set(backends))
        await backend.remove(locations.filter((_, i) => backends[i] === backend));
    },
    grant: (folder, grant) => void grants.set(canonical(folder), grant),
    traffic: () => ({ ...meter }),
    close(): void {
      signal.removeEventListener("abort", stop);
      stop();
      s3?.close();
    },
  };
}
