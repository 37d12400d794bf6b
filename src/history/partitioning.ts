// How a history's files are laid out: its partitioning, sort order and bounds.

import { Scd2Error } from "../errors.ts";
import { withLayout } from "../iceberg/layout.ts";
import { defaultOrder, defaultSpec } from "../iceberg/metadata.ts";
import { COLUMNS_WITH_METRICS, METRICS_COLUMN_PREFIX } from "../iceberg/properties.ts";
import { sizedTransform } from "../iceberg/transforms.ts";
import type { Field, PartitionField, Schema, SortOrder, TableMetadata } from "../iceberg/types.ts";
import { columnNamed, findColumn, type History, isTimeType } from "./settings.ts";

export interface PartitionTerm {
  readonly transform: string;
  readonly source: Field;
}

export type Grain = "year" | "month" | "day";

/** Eight files. The next finer grain then still fills a good part of one. */
const MAX_PARTITION_BYTES = 1 << 30;
/** A guess that needs no file, so that every engine and source format leads to the same layout. */
const BYTES_PER_VALUE = 4;

const TIME_TRANSFORMS = ["year", "month", "day", "hour"];
const SIZED_TRANSFORMS = ["bucket", "truncate"];
const MAX_SIZE = 2 ** 31 - 1;
/** A transform's number stands before its column, as in Spark, or after it, as in Trino. */
const TERM =
  /\s*(?:(\w+)\s*\((?:\s*(-?\d+)\s*,)?\s*("(?:[^"]|"")+"|[^()"]+?)\s*(?:,\s*(-?\d+)\s*)?\)|("(?:[^"]|"")+"|[^(),"]+?))\s*(?:,(?!\s*$)|$)/gy;

/** With fewer calendar years, there is no whole one to judge by. */
const YEARS_TO_JUDGE = 3;
/** The share of the open versions that is then taken to close in a year. */
const ASSUMED_TURNOVER = 0.5;

/** How many versions will end in a year, from how many have in each year so far. */
export function yearlyTurnover(years: readonly number[], rows: number): number {
  return Math.max(...years, years.length < YEARS_TO_JUDGE ? rows * ASSUMED_TURNOVER : 0);
}

/** The coarsest grain whose partitions are not huge. Iceberg has none above a year. */
export function grainFor(rowsPerYear: number, { fields }: Pick<Schema, "fields">): Grain {
  const bytes = rowsPerYear * fields.length * BYTES_PER_VALUE;
  if (bytes <= MAX_PARTITION_BYTES) return "year";
  return bytes / 12 <= MAX_PARTITION_BYTES ? "month" : "day";
}

/** The layout of the jobs that the levels stand for. */
export function twoMonths({ validFrom, validTo }: History): PartitionTerm[] {
  return [validTo, validFrom].map((source) => ({ transform: "month", source }));
}

export function canPartitionBy({ transform, source: { type } }: PartitionTerm): boolean {
  if (transform === "identity") return typeof type === "string";
  if (sizedTransform(transform, type)) return true;
  return TIME_TRANSFORMS.includes(transform) && isTimeType(type) && !(transform === "hour" && type === "date");
}

/** As `--partitioning` takes them. */
export function formatPartitioning(terms: readonly PartitionTerm[]): string {
  const texts = terms.map(({ transform, source: { name, type } }) => {
    const column = /^(?!\d+$)\w+$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
    const sized = sizedTransform(transform, type);
    if (sized) return `${sized.name}(${sized.size},${column})`;
    return transform === "identity" ? column : `${transform}(${column})`;
  });
  return texts.join(",") || "none";
}

/** `none`, or Iceberg's transforms with commas between them. Spark's plurals are taken too. */
export function parsePartitioning(text: string, fields: readonly Field[]): PartitionTerm[] {
  if (text.trim().toLowerCase() === "none") return [];
  const refusal = (cause: string): Scd2Error =>
    new Scd2Error(
      "usage",
      `--partitioning ${cause}. Give auto, none, or terms such as year(eff_to_dt),bucket(16,id),region: the year, month ` +
        "or day of a date or timestamp, the hour of a timestamp, the bucket of any column but a boolean or a float, " +
        "the truncate of an integer, decimal, text or binary column, or a plain column.",
    );
  const matches = [...text.matchAll(TERM)];
  if (matches.length === 0 || matches.map(([whole]) => whole).join("") !== text)
    throw refusal(`"${text}" is unreadable`);

  const terms = matches.map(([whole, written = "identity", before, argument, after, bare = ""]) => {
    const kind = written.toLowerCase().replace(/s$/, "");
    const term = whole.trim().replace(/,$/, "");
    const isSized = SIZED_TRANSFORMS.includes(kind);
    const sizes = [before, after].filter((each) => each !== undefined).map(Number);
    if (isSized && (sizes.length !== 1 || sizes.some((size) => size < 1 || size > MAX_SIZE))) {
      throw refusal(`has ${term}, which needs one number from 1 to ${MAX_SIZE}, as in ${kind}(16,id)`);
    }
    if (!isSized && (sizes.length > 0 || ![...TIME_TRANSFORMS, "identity"].includes(kind))) {
      throw refusal(`has ${term}, which is none of Iceberg's transforms`);
    }
    const transform = isSized ? `${kind}[${sizes[0]}]` : kind;
    const name = (argument ?? bare).replace(/^"(.*)"$/s, (_, inner: string) => inner.replaceAll('""', '"'));
    const source = columnNamed(fields, name, "--partitioning");
    if (canPartitionBy({ transform, source })) return { transform, source };
    throw refusal(`has ${term}, but that column's type is ${typeof source.type === "string" ? source.type : "nested"}`);
  });
  // Iceberg's Java library takes two terms of one column for redundant.
  const twice = terms.find(({ source }, index) => terms.findIndex((term) => term.source === source) < index);
  if (twice) throw refusal(`names "${twice.source.name}" twice`);
  return terms;
}

/** `withLayout` assigns their ids. Only an identity field may have a column's name. */
export function partitionFieldsOf(terms: readonly PartitionTerm[], columns: readonly Field[]): PartitionField[] {
  return terms.map(({ transform, source }) => {
    const suffix = transform.replace(/\[.*/, "").replace("truncate", "trunc");
    let name = transform === "identity" ? source.name : `${source.name}_${suffix}`;
    while (transform !== "identity" && findColumn(columns, name)) name += "_partition";
    return { "source-id": source.id, "field-id": 0, name, transform };
  });
}

export function keyOrder({ key }: History): SortOrder {
  return {
    "order-id": 1,
    fields: key.map(({ id }) => ({
      "source-id": id,
      transform: "identity",
      direction: "asc",
      "null-order": "nulls-first",
    })),
  };
}

/**
 * Properties that give bounds to the columns by which loads prune, wherever they stand in a wide table. Text keys
 * often share more than the usual 16 characters, and bounds cut there would tell no file from another.
 */
export function keyMetrics({ fields }: Pick<Schema, "fields">, columns: readonly Field[]): Record<string, string> {
  const needy = columns.filter(
    ({ id, type }) => type === "string" || fields.findIndex((field) => field.id === id) >= COLUMNS_WITH_METRICS,
  );
  return Object.fromEntries(needy.map(({ name }) => [METRICS_COLUMN_PREFIX + name, "truncate(64)"]));
}

/** Makes other columns current, under the same partitioning and order. */
export function withSchema(metadata: TableMetadata, schema: Schema): TableMetadata {
  const layout = { schema, spec: defaultSpec(metadata), sortOrder: defaultOrder(metadata), properties: {} };
  return withLayout(metadata, layout);
}
