import type { Config } from "../config/config.ts";
import type { Backend, Meter } from "./backend.ts";
import { openLocal } from "./local.ts";
import { localPathOf, unsupportedLocation } from "./location.ts";
import type { Storage } from "./storage.ts";

export function openStorage(_s3: Config["s3"], signal: AbortSignal): Storage {
  const meter: Meter = { requests: 0, bytesRead: 0, bytesWritten: 0 };
  const local = openLocal(meter, signal);

  async function backendOf(location: string): Promise<Backend> {
    if (localPathOf(location) !== undefined) return local;
    throw unsupportedLocation(location);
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
    remove: (locations) => local.remove(locations),
    traffic: () => ({ ...meter }),
    close: () => local.close(),
  };
}
