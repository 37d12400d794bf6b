import { COLUMNS_WITH_METRICS, METRICS_COLUMN_PREFIX } from "../../iceberg/properties.ts";
import type { DataFile, Field, PrimitiveType, TableMetadata } from "../../iceberg/types.ts";
import { lowerBound, upperBound } from "../../iceberg/values.ts";
import type { Partition } from "../partitions.ts";
import { quoteName } from "../sql.ts";
import { parseValue } from "../value-text.ts";
import type { CopiedFile } from "./copy.ts";

/** `none`, `counts`, `truncate(N)` or `full`. */
export function metricsMode(properties: TableMetadata["properties"], field: Field, position: number): string {
  const limit = Number(properties["write.metadata.metrics.max-inferred-column-defaults"] ?? COLUMNS_WITH_METRICS);
  const mode = properties[METRICS_COLUMN_PREFIX + field.name] ?? properties["write.metadata.metrics.default"];
  return mode?.trim().toLowerCase() ?? (position < limit ? "truncate(16)" : "none");
}

/** How many characters of text a mode's bounds keep. NaN if it has no bounds. */
export function boundLength(mode: string): number {
  return mode === "full" ? Number.MAX_SAFE_INTEGER : Number(/^truncate\((\d+)\)$/.exec(mode)?.[1]);
}

/** Nothing unless both ends are certain: a missing bound is safe, a wrong one loses rows. */
function boundsOf(
  type: PrimitiveType,
  statistics: ReadonlyMap<string, string>,
  length: number,
): [Uint8Array, Uint8Array] | undefined {
  // Float bounds need a count of NaNs, and the engine's `has_nan` speaks for the last row group alone.
  if (type === "float" || type === "double") return undefined;
  const [min, max] = ["min", "max"].map((name) => {
    const text = statistics.get(name);
    return text === undefined ? undefined : parseValue(type, text);
  });
  if (min === undefined || max === undefined) return undefined;
  const [lower, upper] = [lowerBound(type, min, length), upperBound(type, max, length)];
  return lower && upper ? [lower, upper] : undefined;
}

/** The manifest entry of a file that is still in the scratch folder. Nested columns get no metrics. */
export function describeFile(
  copied: CopiedFile,
  { spec_id, partition }: Partition,
  fields: readonly Field[],
  modeOf: (field: Field, position: number) => string,
): DataFile {
  const metrics = {
    column_sizes: new Map<number, number>(),
    value_counts: new Map<number, number>(),
    null_value_counts: new Map<number, number>(),
    nan_value_counts: new Map<number, number>(),
    lower_bounds: new Map<number, Uint8Array>(),
    upper_bounds: new Map<number, Uint8Array>(),
  };
  for (const [position, field] of fields.entries()) {
    const statistics = copied.statistics.get(quoteName(field.name));
    const mode = modeOf(field, position);
    if (!statistics || typeof field.type !== "string" || mode === "none") continue;
    metrics.column_sizes.set(field.id, Number(statistics.get("column_size_bytes")));
    metrics.value_counts.set(field.id, copied.rows);
    if (statistics.has("null_count")) metrics.null_value_counts.set(field.id, Number(statistics.get("null_count")));
    const length = boundLength(mode);
    const bounds = length > 0 ? boundsOf(field.type, statistics, length) : undefined;
    if (!bounds) continue;
    metrics.lower_bounds.set(field.id, bounds[0]);
    metrics.upper_bounds.set(field.id, bounds[1]);
  }
  return {
    content: 0,
    file_path: copied.path,
    file_format: "PARQUET",
    spec_id,
    partition,
    record_count: copied.rows,
    file_size_in_bytes: copied.bytes,
    ...metrics,
  };
}
