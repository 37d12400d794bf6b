import { timeTransform } from "../iceberg/partition.ts";
import type { Field, PartitionField, PrimitiveType, Value } from "../iceberg/types.ts";
import { compareValues } from "../iceberg/values.ts";

/** What a file holds in one column. */
export interface Span {
  readonly hasNull: boolean;
  /** The least and the greatest value, if there is any. Undefined stands for one that Iceberg cannot express. */
  readonly ends: readonly (Value | undefined)[];
}

const ORDER_KEEPING = /^(identity|year|month|day|hour|truncate\[\d+\])$/;
/** Their values do not come back exactly from text. */
const UNPRINTED_TYPES = /^(binary|fixed|float|double)/;

/** Whether a column's least and greatest values tell its rows' partition. They do not for `bucket`. */
export function isJudgeable(field: PartitionField, source: Field | undefined): source is Field {
  return typeof source?.type === "string" && !UNPRINTED_TYPES.test(source.type) && ORDER_KEEPING.test(field.transform);
}

export function fitsPartition(transform: string, type: PrimitiveType, span: Span, claimed: Value | null): boolean {
  if (claimed === null) return span.ends.length === 0;
  return !span.hasNull && span.ends.every((value) => value !== undefined && mapsTo(transform, type, value, claimed));
}

function mapsTo(transform: string, type: PrimitiveType, value: Value, claimed: Value): boolean {
  if (transform === "identity") return compareValues(type, value, claimed) === 0;
  const width = /^truncate\[(\d+)\]$/.exec(transform)?.[1];
  if (width === undefined) return timeTransform(transform, type, value) === claimed;
  if (typeof value === "string") return [...value].slice(0, Number(width)).join("") === claimed;
  const floor = BigInt(claimed as number | bigint);
  const above = BigInt(value as number | bigint) - floor;
  return floor % BigInt(width) === 0n && above >= 0n && above < BigInt(width);
}
