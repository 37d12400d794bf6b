import { createRequire } from "node:module";
import type { Field as ArrowField, Data, Struct } from "apache-arrow";
import { required, Scd2Error } from "../../errors.ts";
import { LINEAGE_FIELDS } from "../../iceberg/lineage.ts";
import { childrenOf } from "../../iceberg/schema.ts";
import type { Field, IcebergType, Schema } from "../../iceberg/types.ts";

const arrow: typeof import("apache-arrow") = createRequire(import.meta.url)("apache-arrow");

function misfit(path: string, fault: string): Scd2Error {
  return new Scd2Error(
    "refused",
    `A row of the table has ${fault} in the column "${path}", which the column's type forbids. Nothing was committed. ` +
      "Correct the row or the type with the engine that made the table.",
  );
}

function fixedBytes(data: Data, width: number, path: string): Data {
  const packed = new Uint8Array(data.length * width);
  for (let row = 0; row < data.length; row++) {
    if (!data.getValid(row)) continue;
    const value = data.values.subarray(data.valueOffsets[row], data.valueOffsets[row + 1]);
    if (value.length !== width) throw misfit(path, `${value.length} bytes`);
    packed.set(value, row * width);
  }
  const { length, nullCount, nullBitmap } = data;
  return arrow.makeData({ type: new arrow.FixedSizeBinary(width), length, nullCount, nullBitmap, data: packed });
}

/** The children of `data` as these fields. */
function conformingChildren(data: Data, fields: readonly Field[], prefix: string): [ArrowField[], Data[]] {
  // Under a NULL struct, its members are NULL too.
  const excusedNulls = arrow.DataType.isStruct(data.type) ? data.nullCount : 0;
  const pairs = fields.map((field, index): [ArrowField, Data] => {
    const child = conformingData(required(data.children[index], "a column"), field.type, prefix + field.name);
    if (field.required && child.nullCount > excusedNulls) throw misfit(prefix + field.name, "NULL");
    const id = new Map([["PARQUET:field_id", String(field.id)]]);
    return [new arrow.Field(field.name, child.type, !field.required, id), child];
  });
  return [pairs.map(([field]) => field), pairs.map(([, child]) => child)];
}

function conformingStruct(data: Data, fields: readonly Field[], prefix: string): Data<Struct> {
  const [members, children] = conformingChildren(data, fields, prefix);
  return data.clone(new arrow.Struct(members), undefined, undefined, undefined, undefined, children);
}

function conformingData(data: Data, type: IcebergType, path: string): Data {
  if (typeof type === "string") {
    const width = /^fixed\[(\d+)\]$/.exec(type)?.[1];
    return width === undefined ? data : fixedBytes(data, Number(width), path);
  }
  const fields = childrenOf(type);
  if (type.type === "struct") return conformingStruct(data, fields, `${path}.`);
  if (type.type === "list") {
    const [[element], children] = conformingChildren(data, fields, `${path}.`);
    const list = new arrow.List(required(element, "a list's element"));
    return data.clone(list, undefined, undefined, undefined, undefined, children);
  }
  const entries = conformingStruct(required(data.children[0], "a map's entries"), fields, `${path}.`);
  const map = new arrow.Map_(new arrow.Field("key_value", entries.type, false));
  return data.clone(map, undefined, undefined, undefined, undefined, [entries]);
}

/** An Arrow IPC stream of a table's columns and any lineage fields, with the required ones marked so and the `fixed` ones of one width. */
export function conformingStream(stream: Uint8Array, schema: Schema): Uint8Array {
  const batches = arrow.tableFromIPC(stream).batches.map((batch) => {
    const fields = [...schema.fields, ...LINEAGE_FIELDS].slice(0, batch.numCols);
    const data = conformingStruct(batch.data, fields, "");
    return new arrow.RecordBatch(new arrow.Schema(data.type.children), data);
  });
  return arrow.tableToIPC(new arrow.Table(batches));
}
