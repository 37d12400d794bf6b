import { formatTableName } from "../../catalog/table-name.ts";
import { required, Scd2Error } from "../../errors.ts";
import { currentSchema, schemaById } from "../../iceberg/metadata.ts";
import { nameMappingOf } from "../../iceberg/name-mapping.ts";
import { childrenOf, fieldType } from "../../iceberg/schema.ts";
import type { Field, RangeFilter } from "../../iceberg/types.ts";
import { refuseCaseTwins } from "../case-twins.ts";
import { convertField } from "../convert.ts";
import type { TableAt } from "../engine.ts";
import type { Shape } from "../footers.ts";
import { quoteName } from "../sql.ts";
import { initialDefault, rulesById } from "../stored-values.ts";
import { decimalOf, literal, selectNothing, sqlType } from "../types.ts";
import type { Cluster } from "./cluster.ts";
import { atSnapshot } from "./statements.ts";

const INSTANT = "TIMESTAMP WITH TIME ZONE";

const READ_ALIKE = new Set([
  ...["BOOLEAN", "TINYINT", "SMALLINT", "INTEGER", "BIGINT", "FLOAT", "DOUBLE"],
  ...["DATE", "TIMESTAMP", INSTANT, "VARCHAR", "BLOB"],
]);

const READ_AS: Readonly<Record<string, string>> = {
  UTINYINT: "SMALLINT",
  USMALLINT: "INTEGER",
  UINTEGER: "BIGINT",
  UBIGINT: "DECIMAL(20,0)",
  JSON: "VARCHAR",
};

/** A column of a file or a table as Spark reads it. Refuses a type that Spark lacks. `owner` is for that message. */
export function sparkShape(shape: Shape, owner: string, column: string = shape.name): Shape {
  const inner = (part: Shape): Shape => sparkShape(part, owner, column);
  if (shape.kind === "struct") return { ...shape, unwrapped: false, fields: shape.fields.map(inner) };
  if (shape.kind === "list") return { ...shape, element: inner(shape.element) };
  if (shape.kind === "map") return { ...shape, key: inner(shape.key), value: inner(shape.value) };
  const type = shape.int96 ? INSTANT : (READ_AS[shape.type] ?? shape.type);
  const known = READ_ALIKE.has(type) || decimalOf(type) !== undefined || type.includes("NULL");
  if (known && !shape.cutsNanos) return { ...shape, type, int96: false };
  throw new Scd2Error(
    "usage",
    `The column "${column}" of ${owner} holds ${shape.cutsNanos ? "instants in nanoseconds" : type}, ` +
      "a type that Spark lacks. Run this without --engine spark.",
  );
}

function shapeOf({ name, id, type }: Field): Shape {
  if (typeof type === "string") return { kind: "leaf", name, id, type: sqlType(type) };
  const fields = childrenOf(type).map(shapeOf);
  if (type.type === "struct") return { kind: "struct", name, id, fields };
  const [first, second] = fields as [Shape, Shape];
  if (type.type === "list") return { kind: "list", name, id, element: first };
  return { kind: "map", name, id, key: first, value: second };
}

/** A table's columns as Spark reads them. Refuses a type that Spark lacks. */
export function sparkColumns(fields: readonly Field[], table: string): Shape[] {
  return fields.map((field) => sparkShape(shapeOf(field), `the table ${table}`));
}

/**
 * A SELECT for the cluster of a snapshot's rows as `fields`, matched by field id and under today's names. `extra` adds
 * to its select list, but only if there is a snapshot.
 */
export function selectOnCluster(
  cluster: Cluster,
  { name, metadata, snapshot }: TableAt,
  fields: readonly Field[],
  extra: readonly string[] = [],
): string {
  if (!snapshot) return selectNothing(fields, false);
  const schemaId = snapshot["schema-id"];
  const schema = schemaId === undefined ? currentSchema(metadata) : schemaById(metadata, schemaId);
  refuseCaseTwins(schema.fields);
  const stored = sparkColumns(schema.fields, formatTableName(name));
  const rules = rulesById(formatTableName(name), cluster.dialect);
  const columns = fields.map((field) => {
    const shape = stored.find((column) => column.id === field.id);
    const value = shape
      ? convertField(quoteName(shape.name), shape, field, rules).value
      : initialDefault(field, cluster.dialect);
    return `${value} AS ${quoteName(field.name)}`;
  });
  return `SELECT ${[...columns, ...extra].join(", ")} FROM ${atSnapshot(cluster.tableName(name), snapshot["snapshot-id"])}`;
}

/** The filters as a condition on `fields`, in a form by which Iceberg skips files. `alias` ends with its dot. */
export function rangeCondition(fields: readonly Field[], filters: readonly RangeFilter[], alias = ""): string {
  const terms = filters.map(({ fieldId, min, max, orNull, oneOf }) => {
    const field = required(
      fields.find(({ id }) => id === fieldId),
      "a filter's column",
    );
    const [name, type] = [alias + quoteName(field.name), String(field.type)];
    const from = min === undefined ? "true" : `${name} >= ${literal(type, min)}`;
    const to = max === undefined ? "true" : `${name} <= ${literal(type, max)}`;
    const listed = oneOf?.length ? ` AND ${name} IN (${oneOf.map((value) => literal(type, value)).join(", ")})` : "";
    return `(${from} AND ${to}${listed}${orNull ? ` OR ${name} IS NULL` : ""})`;
  });
  return terms.join(" AND ") || "true";
}

/** Iceberg's reader fails on a filter over text that a file stores as plain bytes, as other engines' files may. */
export function safeFilters({ metadata, foreign }: TableAt, filters: readonly RangeFilter[]): readonly RangeFilter[] {
  if (!foreign && !nameMappingOf(metadata)) return filters;
  return filters.filter(({ fieldId }) => fieldType(metadata, fieldId) !== "string");
}
