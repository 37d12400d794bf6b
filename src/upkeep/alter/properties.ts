// --set and --mode.
import { MODE_PROPERTY, modeProperties, tableMode } from "../../engine/mode.ts";
import { writeTarget } from "../../engine/target.ts";
import { Scd2Error } from "../../errors.ts";
import { currentSchema } from "../../iceberg/metadata.ts";
import { nameMappingOf } from "../../iceberg/name-mapping.ts";
import { FLAG_PROPERTIES, METRICS_COLUMN_PREFIX, NUMBER_PROPERTIES } from "../../iceberg/properties.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import { nearest } from "../../options/suggest.ts";
import { OPTIONS } from "../../options/table.ts";
import type { Alteration, Draft } from "./draft.ts";
import { FORMAT_VERSION, setFormatVersion } from "./format-version.ts";

/** Iceberg's libraries show these as properties, and store them elsewhere. */
const RESERVED = [
  ...[FORMAT_VERSION, "uuid", "location", "snapshot-count", "current-schema", "default-partition-spec"],
  ...["default-sort-order", "current-snapshot-id", "current-snapshot-summary", "current-snapshot-timestamp-ms"],
];

/** Iceberg's Java library reads these as 64-bit numbers, and the other counts as 32-bit ones. */
const IS_LONG = /^history\.expire\..*-ms$|target-(file-)?size-bytes$/;

interface Rule {
  readonly keys: readonly string[];
  readonly expected: string;
  accepts(value: string, key: string): boolean;
}

function oneOf(keys: readonly string[], ...values: string[]): Rule {
  return { keys, expected: values.join(" or "), accepts: (value) => values.includes(value.toLowerCase()) };
}

function wholeNumber(keys: readonly string[], least: number, most?: number): Rule {
  return {
    keys,
    expected: `a whole number from ${least}${most ? ` to ${most}` : " that is not huge"}, with no unit`,
    accepts: (value, key) =>
      /^\d+$/.test(value) &&
      Number(value) >= least &&
      Number(value) <= (most ?? (IS_LONG.test(key) ? Number.MAX_SAFE_INTEGER : 2 ** 31 - 1)),
  };
}

const METRICS: Rule = {
  keys: ["write.metadata.metrics.default"],
  expected: "none, counts, truncate(N) or full",
  accepts: (value) => /^(none|counts|full|truncate\([1-9]\d{0,8}\))$/i.test(value),
};

/** The first that has a key decides. */
const RULES: readonly Rule[] = [
  wholeNumber(["write.target-file-size-bytes", "commit.manifest.target-size-bytes"], 1024),
  wholeNumber(["history.expire.min-snapshots-to-keep", "write.metadata.previous-versions-max"], 1),
  wholeNumber(["write.parquet.compression-level"], 1, 22),
  wholeNumber([...NUMBER_PROPERTIES, "write.metadata.metrics.max-inferred-column-defaults"], 0),
  oneOf(FLAG_PROPERTIES, "true", "false"),
  oneOf([MODE_PROPERTY, "write.delete.mode", "write.update.mode"], "copy-on-write", "merge-on-read"),
  oneOf(["write.format.default", "write.delete.format.default"], "parquet"),
  oneOf(["write.parquet.compression-codec"], "zstd", "gzip", "snappy", "brotli", "lz4_raw", "uncompressed"),
  oneOf(["write.metadata.compression-codec"], "none", "gzip"),
  METRICS,
  {
    keys: ["write.data.path", "write.metadata.path"],
    expected: "a location that starts with s3:// or file:///, and has no ? or #",
    accepts: (value) => /^(s3a?:\/\/[^/?#]|file:\/\/\/)[^?#]+$/.test(value),
  },
];

function refuseKey(key: string): void {
  const refuse = (reason: string): never => {
    throw new Scd2Error("usage", `--set cannot change ${JSON.stringify(key)}: ${reason}`);
  };
  if (!/^[^\s\p{Cc}][^\p{Cc}]*$/u.test(key)) refuse("that is no property's name.");
  if (key.toLowerCase().startsWith("scd2.")) {
    refuse("scd2 keeps that itself. Use --rename or --mode, or change a table setting with copy_init --replace.");
  }
  if (RESERVED.includes(key.toLowerCase())) refuse("Iceberg reserves that name. Leave it out.");
  if (/^encryption\./.test(key)) refuse("scd2 reads no encrypted table. Leave it out.");
  if (/(secret|password|token|credential|access[-_.]?key)[^.]*$/i.test(key) && !key.startsWith(METRICS_COLUMN_PREFIX)) {
    refuse("every reader of the table sees its properties. Keep secrets in the settings.");
  }
}

function refuseValue(metadata: TableMetadata, key: string, value: string): void {
  const column = key.startsWith(METRICS_COLUMN_PREFIX) ? key.slice(METRICS_COLUMN_PREFIX.length) : undefined;
  const names = currentSchema(metadata).fields.map(({ name }) => name);
  if (column !== undefined && !names.some((name) => `${column}.`.startsWith(`${name}.`))) {
    throw new Scd2Error("usage", `--set ${key} names no column. The columns: ${names.join(", ")}.`);
  }
  const rule = column === undefined ? RULES.find(({ keys }) => keys.includes(key)) : METRICS;
  if (!rule || rule.accepts(value, key)) return;
  throw new Scd2Error("usage", `--set gives ${key} the value ${JSON.stringify(value)}. Give ${rule.expected}.`);
}

/** The property that scd2 follows, if this is nearly its name. */
export function misspeltProperty(key: string): string | undefined {
  const known = RULES.flatMap(({ keys }) => keys);
  return known.includes(key) ? undefined : nearest(key, known, 2);
}

/** The metadata with these properties. Null removes one. */
export function withProperties(
  metadata: TableMetadata,
  values: Readonly<Record<string, string | null>>,
): TableMetadata {
  const entries = Object.entries({ ...metadata.properties, ...values });
  return {
    ...metadata,
    properties: Object.fromEntries(entries.filter((each): each is [string, string] => each[1] !== null)),
  };
}

export function setProperties(draft: Draft, given: Readonly<Record<string, string>> = {}): Draft {
  const stored = new Map(Object.entries(draft.metadata.properties));
  const { [FORMAT_VERSION]: version, ...properties } = given;
  if (version !== undefined) return setProperties(setFormatVersion(draft, String(version)), properties);
  const changes = Object.entries(given).flatMap(([name, text]): Alteration[] => {
    const [from, to] = [stored.get(name) ?? null, String(text ?? "") || null];
    refuseKey(name);
    if (to !== null) refuseValue(draft.metadata, name, to);
    return from === to ? [] : [{ kind: "set", name, from, to }];
  });
  if (changes.length === 0) return draft;
  const metadata = withProperties(draft.metadata, Object.fromEntries(changes.map(({ name, to }) => [name, to])));
  // Each refuses what it cannot read.
  writeTarget(metadata);
  nameMappingOf(metadata);
  return { ...draft, metadata, changes: [...draft.changes, ...changes] };
}

export function setMode(draft: Draft, mode: string | undefined): Draft {
  const { choices = [] } = OPTIONS.mode.type;
  if (mode !== undefined && !choices.includes(mode)) {
    throw new Scd2Error("usage", `--mode is ${JSON.stringify(mode)}. Give ${choices.join(" or ")}.`);
  }
  const from = tableMode(draft.metadata);
  if (mode === undefined || mode === from) return draft;
  return {
    ...draft,
    metadata: withProperties(draft.metadata, modeProperties(mode, draft.metadata.properties)),
    changes: [...draft.changes, { kind: "mode", name: null, from, to: mode }],
  };
}
