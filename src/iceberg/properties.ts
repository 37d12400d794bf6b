import { Scd2Error } from "../errors.ts";
import type { TableMetadata } from "./types.ts";

const DEFAULTS = {
  "commit.retry.num-retries": 4,
  "commit.retry.min-wait-ms": 100,
  "commit.retry.max-wait-ms": 60_000,
  "commit.retry.total-timeout-ms": 1_800_000,
  "commit.status-check.num-retries": 3,
  "commit.status-check.min-wait-ms": 1000,
  "commit.status-check.max-wait-ms": 60_000,
  "commit.status-check.total-timeout-ms": 1_800_000,
  "commit.manifest.target-size-bytes": 8 * 1024 * 1024,
  "commit.manifest.min-count-to-merge": 100,
  "write.metadata.previous-versions-max": 100,
  "history.expire.max-snapshot-age-ms": 5 * 86_400_000,
  "history.expire.min-snapshots-to-keep": 1,
  "history.expire.max-ref-age-ms": Number.POSITIVE_INFINITY,
};

const FLAG_DEFAULTS = {
  "commit.manifest-merge.enabled": true,
  "write.metadata.delete-after-commit.enabled": false,
  "gc.enabled": true,
};

export const NUMBER_PROPERTIES = Object.keys(DEFAULTS);
export const FLAG_PROPERTIES = Object.keys(FLAG_DEFAULTS);

type Properties = TableMetadata["properties"];

/** A table property, or Iceberg's default for it. */
export function numberProperty(properties: Properties, key: keyof typeof DEFAULTS): number {
  const text = properties[key];
  if (text === undefined) return DEFAULTS[key];
  if (/^\d+$/.test(text.trim())) return Number(text);
  throw new Scd2Error("usage", `The table property ${key} is ${JSON.stringify(text)}. Set it to a whole number.`);
}

/** As in Iceberg's Java library, anything but `true` is false. */
export function flagProperty(properties: Properties, key: keyof typeof FLAG_DEFAULTS): boolean {
  const text = properties[key];
  return text === undefined ? FLAG_DEFAULTS[key] : text.toLowerCase() === "true";
}

export function dataFolder(metadata: TableMetadata): string {
  return withoutSlash(metadata.properties["write.data.path"] ?? `${withoutSlash(metadata.location)}/data`);
}

export function metadataFolder(metadata: TableMetadata): string {
  return withoutSlash(metadata.properties["write.metadata.path"] ?? `${withoutSlash(metadata.location)}/metadata`);
}

function withoutSlash(folder: string): string {
  return folder.replace(/\/+$/, "");
}

/** Iceberg keeps metrics for this many columns unless a property asks for more. */
export const COLUMNS_WITH_METRICS = 100;
export const METRICS_COLUMN_PREFIX = "write.metadata.metrics.column.";
