import { onTestFinished } from "vitest";
import type { S3Settings } from "../../src/s3-settings.ts";
import { openStorage } from "../../src/storage/open.ts";
import type { Storage, StoredFile } from "../../src/storage/storage.ts";

export function openForTest(shared: S3Settings = {}, buckets: Record<string, S3Settings> = {}) {
  const stop = new AbortController();
  const storage = openStorage({ shared, buckets: new Map(Object.entries(buckets)) }, stop.signal);
  onTestFinished(() => storage.close());
  return { storage, stop };
}

export async function listed(storage: Storage, folder: string): Promise<StoredFile[]> {
  const files = [];
  for await (const file of storage.list(folder)) files.push(file);
  return files.sort((a, b) => (a.location < b.location ? -1 : 1));
}

export async function namesIn(storage: Storage, folder: string): Promise<string[]> {
  return (await listed(storage, folder)).map((file) => file.location.slice(folder.length + 1));
}
