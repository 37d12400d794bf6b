import { homedir } from "node:os";
import { isAbsolute, join, resolve } from "node:path";
import { Scd2Error } from "./errors.ts";

// Locations are plain text, as in Iceberg's own readers: nothing is percent-encoded or decoded.
const S3 = /^s3[an]?:\/\/([^/]*)\/?(.*)$/is;
const FILE = /^file:(?:\/\/(?:localhost)?)?(\/(?!\/).*)$/is;
const OTHER_SCHEME = /^[a-z][a-z0-9+.-]+:\/\//i;

export interface S3Address {
  readonly bucket: string;
  readonly key: string;
}

/** The canonical form, `s3://bucket/key` or `file:///path`, with no trailing slash. */
export function toLocation(text: string, baseDir: string): string {
  const address = s3AddressOf(text);
  if (address) return `s3://${address.bucket}/${address.key}`.replace(/\/+$/, "");
  const path = localPathOf(text);
  if (path === undefined && (text === "" || OTHER_SCHEME.test(text))) throw unsupportedLocation(text);
  return `file://${toPath(path ?? text, baseDir)}`;
}

/** One spelling for `s3a://` and `s3://`, and for `file:/`, `file:///` and a bare path. */
export function canonical(location: string): string {
  return toLocation(location, "/");
}

/** An absolute path; `~` is the home folder. */
export function toPath(text: string, baseDir: string): string {
  return /^~(\/|$)/.test(text) ? join(homedir(), text.slice(1)) : resolve(baseDir, text);
}

export function joinLocation(base: string, ...parts: string[]): string {
  return parts.reduce((joined, part) => (joined.endsWith("/") ? joined + part : `${joined}/${part}`), base);
}

export function holds(folder: string, location: string): boolean {
  return `${location}/`.startsWith(folder.endsWith("/") ? folder : `${folder}/`);
}

/** Undefined unless the location is on the local disk. */
export function localPathOf(location: string): string | undefined {
  return FILE.exec(location)?.[1] ?? (isAbsolute(location) ? location : undefined);
}

/** Undefined unless the location is on S3. */
export function s3AddressOf(location: string): S3Address | undefined {
  const match = S3.exec(location);
  if (!match) return undefined;
  const [, bucket = "", key = ""] = match;
  if (!/^[\w.-]+$/.test(bucket)) {
    // The location is not repeated: what stands in the bucket's place may be `key:secret@bucket`.
    throw new Scd2Error(
      "usage",
      "An S3 location has no valid bucket name. Write it as s3://bucket/path; the endpoint and the keys go under [s3].",
    );
  }
  return { bucket, key };
}

export function unsupportedLocation(text: string): Scd2Error {
  const shown = text.replace(/\/\/.*@/s, "//***@");
  return new Scd2Error(
    "usage",
    `Cannot use the location "${shown}". Give a local path, file:///path or s3://bucket/path.`,
  );
}
