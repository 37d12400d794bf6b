// Iceberg's paths are absolute, so a fixture lives in a bucket of a fixed name, on whichever S3 server the test has.

import { readdirSync, readFileSync, statSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { CreateBucketCommand } from "@aws-sdk/client-s3";
import { expect } from "vitest";
import { s3Client } from "../../stand/s3.ts";
import { newLake } from "../support/lake.ts";
import { swapPointer } from "../support/pointers.ts";

export function fixtureFile(format: number, name: string): string {
  return fileURLToPath(new URL(`../fixtures/format-${format}/${name}`, import.meta.url));
}

export function storedRows(format: number, name: string) {
  const lines = readFileSync(fixtureFile(format, name), "utf8").trim().split("\n");
  return lines.map((line) => JSON.parse(line));
}

/** A lake that holds a fixture's files, and its tables by name. */
export async function restore(format: number, metadataLocations: Record<string, string>, ini = "") {
  const lake = await newLake({ storage: "s3", ini });
  const [bucket, folder] = [`scd2-format-${format}`, fixtureFile(format, "bucket")];
  const client = await s3Client(lake.s3);
  await client
    .send(new CreateBucketCommand({ Bucket: bucket }))
    .catch((error) => expect(error.name).toBe("BucketAlreadyOwnedByYou"))
    .finally(() => client.destroy());
  await lake.run(async (run) => {
    for (const key of readdirSync(folder, { recursive: true })) {
      const path = `${folder}/${key}`;
      if (statSync(path).isFile()) await run.storage.write(`s3://${bucket}/${key}`, readFileSync(path));
    }
    for (const [name, location] of Object.entries(metadataLocations)) {
      await swapPointer(run, { namespace: "default", name }, undefined, location);
    }
  });
  return lake;
}
