import { randomBytes } from "node:crypto";
import { createBucket, type S3Server } from "../../stand/s3.ts";

export interface Bucket extends S3Server {
  readonly bucket: string;
}

const { env } = process;

async function addressOf(service: "s3" | "postgres" | `rest?${string}`): Promise<string> {
  if (!env.SCD2_TEST_BROKER) throw new Error("tests/support/services-setup.ts has not run.");
  const response = await fetch(`${env.SCD2_TEST_BROKER}/${service}`);
  if (!response.ok) throw new Error(`Cannot start ${service}: ${await response.text()}`);
  return response.text();
}

/** An empty bucket, on SCD2_TEST_S3_ENDPOINT if that is set. */
export async function newBucket(): Promise<Bucket> {
  const bucket = {
    bucket: `scd2-test-${randomBytes(6).toString("hex")}`,
    endpoint: env.SCD2_TEST_S3_ENDPOINT || (await addressOf("s3")),
    region: env.SCD2_TEST_S3_REGION || "us-east-1",
    accessKey: env.SCD2_TEST_S3_ACCESS_KEY || "test-access-key",
    secretKey: env.SCD2_TEST_S3_SECRET_KEY || "test-secret-key",
  };
  await createBucket(bucket, bucket.bucket);
  return bucket;
}

/** The URI of an empty database, on the server of SCD2_TEST_POSTGRES_URI if that is set. */
export async function newDatabase(): Promise<string> {
  const url = new URL(env.SCD2_TEST_POSTGRES_URI || (await addressOf("postgres")));
  const name = `scd2_test_${randomBytes(6).toString("hex")}`;
  await queryPostgres(url.href, `CREATE DATABASE ${name}`);
  url.pathname = `/${name}`;
  return url.href;
}

/** Whether tests that run in both suites are to use Iceberg's REST server. Only the interop run has its Java. */
export const ON_REST = env.SCD2_TEST_CATALOG === "rest";

/** The URI of an empty catalog on Iceberg's REST server, which keeps its pointers in `restDatabase(dir)`. */
export function newRestCatalog(dir: string, warehouse: string, s3?: S3Server): Promise<string> {
  return addressOf(`rest?${new URLSearchParams({ arguments: JSON.stringify([restDatabase(dir), warehouse, s3]) })}`);
}

export const restDatabase = (dir: string) => `${dir}/rest.db`;

export async function queryPostgres(uri: string, sql: string): Promise<Record<string, unknown>[]> {
  const { default: pg } = await import("pg");
  const client = new pg.Client(uri);
  await client.connect();
  try {
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}
