import { kindOf } from "../../history/table-kind.ts";
import { nameMappingOf } from "../../iceberg/name-mapping.ts";
import { fieldType } from "../../iceberg/schema.ts";
import type { RangeFilter, TableMetadata } from "../../iceberg/types.ts";

/** Iceberg's reader fails on a filter over text that a file stores as plain bytes, as other engines' files may. */
export function safeFilters(metadata: TableMetadata, filters: readonly RangeFilter[]): readonly RangeFilter[] {
  if (kindOf(metadata.properties) !== "table" && !nameMappingOf(metadata)) return filters;
  return filters.filter(({ fieldId }) => fieldType(metadata, fieldId) !== "string");
}
