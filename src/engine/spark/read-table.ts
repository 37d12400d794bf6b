import { formatTableName } from "../../catalog/table-name.ts";
import { required } from "../../errors.ts";
import { currentSchema, schemaById } from "../../iceberg/metadata.ts";
import { nameMappingOf } from "../../iceberg/name-mapping.ts";
import { fieldType } from "../../iceberg/schema.ts";
import type { Field, RangeFilter } from "../../iceberg/types.ts";
import { refuseCaseTwins } from "../case-twins.ts";
import { convertField } from "../convert.ts";
import type { TableAt } from "../engine.ts";
import { quoteName } from "../sql.ts";
import { initialDefault, rulesById } from "../stored-values.ts";
import { literal, selectNothing } from "../types.ts";
import type { Cluster } from "./cluster.ts";
import { sparkColumns } from "./shapes.ts";
import { atSnapshot } from "./statements.ts";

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
