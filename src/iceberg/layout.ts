import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { asFormatV3 } from "./metadata.ts";
import { withMappedSchema } from "./name-mapping.ts";
import { partitionPath } from "./partition.ts";
import { withFreePartitionNames } from "./partition-names.ts";
import { dataFolder } from "./properties.ts";
import { nestedTypes } from "./schema.ts";
import type { PartitionField, PartitionSpec, Schema, SortOrder, TableMetadata, Value } from "./types.ts";
import { refuseUnsupported } from "./unsupported.ts";

/** Column ids are the caller's. The ids of the schema, the spec, its fields and the order are assigned here. */
export interface TableLayout {
  readonly schema: Schema;
  readonly spec: PartitionSpec;
  readonly sortOrder: SortOrder;
  readonly properties: Readonly<Record<string, string>>;
  /** Upgrades a v2 table. */
  readonly needsV3?: boolean;
}

export function newMetadata(location: string, layout: TableLayout): TableMetadata {
  const blank: TableMetadata = {
    "format-version": 2,
    "table-uuid": randomUUID(),
    location,
    "last-sequence-number": 0,
    "last-updated-ms": Date.now(),
    "last-column-id": 0,
    schemas: [],
    "current-schema-id": 0,
    "partition-specs": [],
    "default-spec-id": 0,
    "last-partition-id": 999,
    "sort-orders": [],
    "default-sort-order-id": 0,
    properties: {},
    snapshots: [],
    refs: {},
    "snapshot-log": [],
    "metadata-log": [],
  };
  return withLayout(blank, layout);
}

/** Makes a layout current, reusing the parts that the table already has. Properties are merged. */
export function withLayout(metadata: TableMetadata, layout: TableLayout): TableMetadata {
  const fields = partitionFields(metadata, layout.spec);
  const schema = registerSchema(metadata.schemas, layout.schema);
  const spec = register(metadata["partition-specs"], { ...layout.spec, fields }, "spec-id", 0);
  const order = registerOrder(metadata["sort-orders"], layout.sortOrder);
  const laidOut = {
    ...(layout.needsV3 ? asFormatV3(metadata) : metadata),
    "last-column-id": Math.max(metadata["last-column-id"], ...nestedTypes(layout.schema).map(([id]) => id)),
    schemas: schema.all,
    "current-schema-id": schema.id,
    "partition-specs": spec.all,
    "default-spec-id": spec.id,
    "last-partition-id": Math.max(metadata["last-partition-id"], ...fields.map((field) => field["field-id"])),
    "sort-orders": order.all,
    "default-sort-order-id": order.id,
    properties: { ...withoutStaleMetrics(metadata.properties, layout.schema), ...layout.properties },
  };
  refuseUnsupported(laidOut, `at ${metadata.location}`);
  return withFreePartitionNames(withMappedSchema(laidOut, layout.schema));
}

/** A location that no file has. `suffix` goes before `.parquet`. */
export function newDataLocation(
  metadata: TableMetadata,
  spec: PartitionSpec,
  partition: readonly (Value | null)[],
  suffix = "",
): string {
  const parts = [dataFolder(metadata), partitionPath(spec, partition), `${randomUUID()}${suffix}.parquet`];
  return parts.filter((part) => part !== "").join("/");
}

/** Other engines refuse to alter a table whose metrics name a column that is gone. */
function withoutStaleMetrics(properties: TableLayout["properties"], schema: Schema): TableLayout["properties"] {
  const prefix = "write.metadata.metrics.column.";
  const isStale = (key: string): boolean =>
    key.startsWith(prefix) && !schema.fields.some(({ name }) => `${key}.`.startsWith(`${prefix}${name}.`));
  return Object.fromEntries(Object.entries(properties).filter(([key]) => !isStale(key)));
}

/** A field keeps its id and name across specs, and no two share a name: engines unite all specs in one struct. */
function partitionFields(metadata: TableMetadata, spec: PartitionSpec): PartitionField[] {
  const known = metadata["partition-specs"].flatMap((each) => each.fields);
  let lastId = metadata["last-partition-id"];
  return spec.fields.map((field) => {
    const same = known.filter((old) => old["source-id"] === field["source-id"] && old.transform === field.transform);
    const reused = same.find((old) => old.name === field.name) ?? same.at(-1);
    if (reused) return reused;
    lastId += 1;
    const name = known.some((old) => old.name === field.name) ? `${field.name}_${lastId}` : field.name;
    return { ...field, name, "field-id": lastId };
  });
}

interface Registered<T> {
  readonly all: readonly T[];
  readonly id: number;
}

function register<K extends string, T extends Record<K, number> & { readonly fields: readonly object[] }>(
  known: readonly T[],
  item: T,
  idKey: K,
  firstId: number,
  candidates: readonly T[] = known,
): Registered<T> {
  const equal = candidates.filter((old) => isDeepStrictEqual(asJson(old.fields), asJson(item.fields)));
  const reused = equal.find((old) => old[idKey] === item[idKey]) ?? equal.at(-1);
  if (reused) return { all: known, id: reused[idKey] };
  const id = Math.max(firstId, ...known.map((old) => old[idKey] + 1));
  return { all: [...known, { ...item, [idKey]: id }], id };
}

/** Without one of its identifier fields the others identify no row, so the schema then has none. */
function registerSchema(known: readonly Schema[], schema: Schema): Registered<Schema> {
  const given = schema["identifier-field-ids"];
  if (given === undefined) return register(known, schema, "schema-id", 0);
  const types = new Map(nestedTypes(schema));
  const ids = given.every((id) => types.has(id)) ? given : [];
  const candidates = known.filter((old) => isDeepStrictEqual(old["identifier-field-ids"] ?? [], ids));
  return register(known, { ...schema, "identifier-field-ids": ids }, "schema-id", 0, candidates);
}

/** Id 0 is reserved for the unsorted order. */
function registerOrder(known: readonly SortOrder[], order: SortOrder): Registered<SortOrder> {
  if (order.fields.length > 0) return register(known, order, "order-id", 1);
  return { all: known.some((old) => old["order-id"] === 0) ? known : [...known, { "order-id": 0, fields: [] }], id: 0 };
}

/** Without undefined keys, and with one spelling of `decimal(9, 2)`. */
function asJson(fields: readonly object[]): unknown {
  const text = JSON.stringify(fields, (_key, value) => (typeof value === "bigint" ? String(value) : value));
  return JSON.parse(text.replace(/"decimal\((\d+), (\d+)\)"/g, '"decimal($1,$2)"'));
}
