import { randomUUID } from "node:crypto";
import { gunzipSync, gzipSync } from "node:zlib";
import { LosslessNumber, parse, stringify } from "lossless-json";
import { required, Scd2Error } from "../errors.ts";
import type { Storage } from "../storage/storage.ts";
import { decoding } from "./damaged.ts";
import { metadataFolder } from "./properties.ts";
import type { Snapshot, TableMetadata } from "./types.ts";

export async function readMetadata(storage: Storage, location: string): Promise<TableMetadata> {
  return parseMetadata(await storage.read(location), location);
}

export function parseMetadata(bytes: Buffer, location: string): TableMetadata {
  return decoding("metadata file", location, () => metadataFrom(parseExactly(metadataText(bytes)), location));
}

/** JSON, with no number rounded. */
export function parseExactly(text: string): unknown {
  return parse(text, null, exactNumber);
}

/** Throws a plain error for what is not whole metadata. */
export function metadataFrom(parsed: unknown, location: string): TableMetadata {
  const json = parsed as TableMetadata;
  requireKnownVersion(json["format-version"], location);
  return checked(normalised(json));
}

export function metadataText(bytes: Buffer): string {
  const isGzip = bytes[0] === 0x1f && bytes[1] === 0x8b;
  return (isGzip ? gunzipSync(bytes) : bytes).toString("utf8");
}

/** The bytes to store at `location`, whose name says whether they are gzipped. */
export function printMetadata(metadata: TableMetadata, location: string): Buffer {
  // A snapshot from format v1 may have no summary, but none may have a summary without an operation.
  const snapshots = metadata.snapshots.map((snapshot) =>
    Object.keys(snapshot.summary).length > 0 ? snapshot : { ...snapshot, summary: undefined },
  );
  const bytes = Buffer.from(required(stringify({ ...metadata, snapshots }), "metadata as JSON"));
  return location.endsWith(".gz.metadata.json") ? gzipSync(bytes) : bytes;
}

export function nextMetadataLocation(metadata: TableMetadata, previous: string | undefined): string {
  const version = Number(previous?.match(/\/(\d+)-[^/]*$/)?.[1] ?? -1) + 1;
  const gzip = metadata.properties["write.metadata.compression-codec"]?.toLowerCase() === "gzip" ? ".gz" : "";
  return `${metadataFolder(metadata)}/${String(version).padStart(5, "0")}-${randomUUID()}${gzip}.metadata.json`;
}

function exactNumber(text: string): number | bigint | LosslessNumber {
  if (!/^-?\d+$/.test(text)) return new LosslessNumber(text);
  return Number.isSafeInteger(Number(text)) ? Number(text) : BigInt(text);
}

function requireKnownVersion(version: unknown, location: string): void {
  if (typeof version !== "number") throw new Error("it has no format-version");
  if (version === 2 || version === 3) return;
  const remedy =
    version === 1
      ? "Upgrade it in Spark: ALTER TABLE ... SET TBLPROPERTIES ('format-version' = '2')."
      : "Copy its rows into a format v2 or v3 table.";
  throw new Scd2Error(
    "refused",
    `${location} is an Iceberg format v${version} table; only v2 and v3 are supported. ${remedy}`,
  );
}

/** Makes every snapshot id a bigint, however small, and fills in what the spec lets a writer leave out. */
function normalised(json: TableMetadata): TableMetadata {
  const current = optionalId(json["current-snapshot-id"]);
  const refs = Object.fromEntries(Object.entries(json.refs ?? {}).map(([name, ref]) => [name, withId(ref)]));
  if (current !== undefined) refs.main ??= { "snapshot-id": current, type: "branch" };
  return {
    ...json,
    properties: json.properties ?? {},
    "current-snapshot-id": current,
    snapshots: (json.snapshots ?? []).map(normalisedSnapshot),
    refs,
    "snapshot-log": (json["snapshot-log"] ?? []).map(withId),
    "metadata-log": json["metadata-log"] ?? [],
    statistics: json.statistics?.map(withId),
    "partition-statistics": json["partition-statistics"]?.map(withId),
  };
}

function normalisedSnapshot(snapshot: Snapshot): Snapshot {
  return {
    ...withId(snapshot),
    "parent-snapshot-id": optionalId(snapshot["parent-snapshot-id"]),
    "sequence-number": snapshot["sequence-number"] ?? 0,
    "schema-id": snapshot["schema-id"] ?? undefined,
    "first-row-id": snapshot["first-row-id"] ?? undefined,
    "added-rows": snapshot["added-rows"] ?? undefined,
    summary: snapshot.summary ?? {},
  };
}

function withId<T extends { readonly "snapshot-id": bigint }>(item: T): T {
  return { ...item, "snapshot-id": BigInt(item["snapshot-id"]) };
}

function optionalId(id: bigint | number | null | undefined): bigint | undefined {
  return id === undefined || id === null || id === -1 ? undefined : BigInt(id);
}

function checked(metadata: TableMetadata): TableMetadata {
  const current = metadata["current-snapshot-id"];
  const counters = ["last-sequence-number", "last-updated-ms", "last-column-id", "last-partition-id"] as const;
  const sound: Record<string, boolean | undefined> = {
    ...Object.fromEntries(counters.map((key) => [key, typeof metadata[key] === "number"])),
    "next-row-id": metadata["format-version"] < 3 || typeof metadata["next-row-id"] === "number",
    "table-uuid": typeof metadata["table-uuid"] === "string",
    location: typeof metadata.location === "string",
    "current schema": metadata.schemas?.some(
      (schema) => schema["schema-id"] === metadata["current-schema-id"] && Array.isArray(schema.fields),
    ),
    "default partition spec": metadata["partition-specs"]?.some(
      (spec) => spec["spec-id"] === metadata["default-spec-id"] && Array.isArray(spec.fields),
    ),
    "sort-orders": Array.isArray(metadata["sort-orders"]),
    "current snapshot": current === undefined || metadata.snapshots.some((each) => each["snapshot-id"] === current),
    "main branch": metadata.refs.main?.["snapshot-id"] === current,
  };
  const fault = Object.keys(sound).find((key) => !sound[key]);
  if (fault) throw new Error(`its ${fault} is missing or wrong`);
  return metadata;
}
