// Records have the names that Iceberg's Java library gives them: some readers bind by name.
import { Scd2Error } from "../errors.ts";
import type { IcebergType, PartitionSpec } from "./types.ts";
import { typeName } from "./values.ts";

export type AvroSchema = string | AvroSchema[] | AvroObject;

export interface AvroObject {
  readonly type: AvroSchema;
  readonly fields?: readonly AvroField[];
  readonly items?: AvroSchema;
  readonly [attribute: string]: unknown;
}

export interface AvroField {
  readonly name: string;
  readonly type: AvroSchema;
  readonly "field-id"?: number;
  readonly default?: null;
}

export const PARTITION_FIELD_ID = 102;

const MANIFEST_LIST_FIELDS: readonly AvroField[] = [
  field(500, "manifest_path", "string"),
  field(501, "manifest_length", "long"),
  field(502, "partition_spec_id", "int"),
  field(517, "content", "int"),
  field(515, "sequence_number", "long"),
  field(516, "min_sequence_number", "long"),
  field(503, "added_snapshot_id", "long"),
  field(504, "added_files_count", "int"),
  field(505, "existing_files_count", "int"),
  field(506, "deleted_files_count", "int"),
  field(512, "added_rows_count", "long"),
  field(513, "existing_rows_count", "long"),
  field(514, "deleted_rows_count", "long"),
  optional(
    507,
    "partitions",
    list(
      508,
      record("r508", [
        field(509, "contains_null", "boolean"),
        optional(518, "contains_nan", "boolean"),
        optional(510, "lower_bound", "bytes"),
        optional(511, "upper_bound", "bytes"),
      ]),
    ),
  ),
  optional(519, "key_metadata", "bytes"),
];

const V3_FILE_FIELDS: readonly AvroField[] = [
  optional(142, "first_row_id", "long"),
  optional(144, "content_offset", "long"),
  optional(145, "content_size_in_bytes", "long"),
];

export function manifestListSchema(version: number): AvroObject {
  const added = version >= 3 ? [optional(520, "first_row_id", "long")] : [];
  return record("manifest_file", [...MANIFEST_LIST_FIELDS, ...added]);
}

export function manifestSchema(spec: PartitionSpec, types: readonly IcebergType[], version: number): AvroObject {
  const partition = spec.fields.map(({ "field-id": id, name }, index) =>
    optional(id, avroName(name), avroType(types[index] ?? "string", id)),
  );
  return record("manifest_entry", [
    field(0, "status", "int"),
    optional(1, "snapshot_id", "long"),
    optional(3, "sequence_number", "long"),
    optional(4, "file_sequence_number", "long"),
    field(
      2,
      "data_file",
      record("r2", [
        field(134, "content", "int"),
        field(100, "file_path", "string"),
        field(101, "file_format", "string"),
        field(PARTITION_FIELD_ID, "partition", record("r102", partition)),
        field(103, "record_count", "long"),
        field(104, "file_size_in_bytes", "long"),
        optional(108, "column_sizes", mapById(117, 118, "long")),
        optional(109, "value_counts", mapById(119, 120, "long")),
        optional(110, "null_value_counts", mapById(121, 122, "long")),
        optional(137, "nan_value_counts", mapById(138, 139, "long")),
        optional(125, "lower_bounds", mapById(126, 127, "bytes")),
        optional(128, "upper_bounds", mapById(129, 130, "bytes")),
        optional(131, "key_metadata", "bytes"),
        optional(132, "split_offsets", list(133, "long")),
        optional(135, "equality_ids", list(136, "int")),
        optional(140, "sort_order_id", "int"),
        optional(143, "referenced_data_file", "string"),
        ...(version >= 3 ? V3_FILE_FIELDS : []),
      ]),
    ),
  ]);
}

/** The fewest bytes that hold every value of a decimal type. */
export function decimalSize(type: IcebergType): number {
  const [precision = 38] = parameters(type);
  return Math.ceil((precision * Math.log2(10) + 1) / 8);
}

function avroType(type: IcebergType, id: number): AvroSchema {
  const name = typeName(type);
  const fixed = { type: "fixed", name: `fixed_${id}` };
  switch (name) {
    case "boolean":
    case "int":
    case "long":
    case "float":
    case "double":
    case "string":
      return name;
    case "binary":
      return "bytes";
    case "date":
      return { type: "int", logicalType: "date" };
    case "time":
      return { type: "long", logicalType: "time-micros" };
    case "timestamp":
    case "timestamptz":
      return { type: "long", logicalType: "timestamp-micros", "adjust-to-utc": name === "timestamptz" };
    case "uuid":
      return { ...fixed, size: 16, logicalType: "uuid" };
    case "fixed":
      return { ...fixed, size: parameters(type)[0] };
    case "decimal": {
      const [precision, scale] = parameters(type);
      return { ...fixed, size: decimalSize(type), logicalType: "decimal", precision, scale };
    }
    default:
      throw new Scd2Error("refused", `The table is partitioned by a value of type ${name}, which is not supported.`);
  }
}

function parameters(type: IcebergType): number[] {
  return (String(type).match(/\d+/g) ?? []).map(Number);
}

/** Avro names are ASCII identifiers. */
function avroName(name: string): string {
  return name.replace(/\W/g, (unit) => `_x${unit.charCodeAt(0).toString(16).toUpperCase()}`).replace(/^\d/, "_$&");
}

function record(name: string, fields: readonly AvroField[]): AvroObject {
  return { type: "record", name, fields };
}

function field(id: number, name: string, type: AvroSchema): AvroField {
  return { name, type, "field-id": id };
}

function optional(id: number, name: string, type: AvroSchema): AvroField {
  return { name, type: ["null", type], default: null, "field-id": id };
}

function list(elementId: number, items: AvroSchema): AvroObject {
  return { type: "array", items, "element-id": elementId };
}

function mapById(keyId: number, valueId: number, value: AvroSchema): AvroObject {
  const items = record(`k${keyId}_v${valueId}`, [field(keyId, "key", "int"), field(valueId, "value", value)]);
  return { type: "array", items, logicalType: "map" };
}
