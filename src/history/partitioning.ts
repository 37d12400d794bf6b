// How a history's files are laid out: its partitioning, sort order and bounds.

import { Scd2Error } from "../errors.ts";
import { withLayout } from "../iceberg/layout.ts";
import { defaultSpec } from "../iceberg/metadata.ts";
import { COLUMNS_WITH_METRICS, METRICS_COLUMN_PREFIX } from "../iceberg/properties.ts";
import type { Field, PartitionField, Schema, SortOrder, TableMetadata } from "../iceberg/types.ts";
import { columnNamed, findColumn, type History, isTimeType } from "./settings.ts";

export interface PartitionTerm {
  readonly transform: string;
  readonly source: Field;
}

export type Grain = "year" | "month" | "day";

export const UNSORTED: SortOrder = { "order-id": 0, fields: [] };

/** Eight files. The next finer grain then still fills a good part of one. */
const MAX_PARTITION_BYTES = 1 << 30;
/** A guess that needs no file, so that every engine and source format leads to the same layout. */
const BYTES_PER_VALUE = 4;

const TIME_TRANSFORMS = ["year", "month", "day", "hour"];
const IDENTITY_TYPES: readonly unknown[] = ["int", "long", "string", "boolean", "date"];
const TERM = /\s*(?:(\w+)\s*\(\s*("(?:[^"]|"")+"|[^()"]+?)\s*\)|("(?:[^"]|"")+"|[^(),"]+?))\s*(?:,(?!\s*$)|$)/gy;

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
  if (transform === "identity") return IDENTITY_TYPES.includes(type);
  return TIME_TRANSFORMS.includes(transform) && isTimeType(type) && !(transform === "hour" && type === "date");
}

/** As `--partitioning` takes them. */
export function formatPartitioning(terms: readonly PartitionTerm[]): string {
  const texts = terms.map(({ transform, source: { name } }) => {
    const column = /^\w+$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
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
      `--partitioning ${cause}. Give auto, none, or terms such as year(eff_to_dt),region: the year, month or day ` +
        "of a date or timestamp, the hour of a timestamp, or a plain integer, text, boolean or date column.",
    );
  const matches = [...text.matchAll(TERM)];
  if (matches.length === 0 || matches.map(([whole]) => whole).join("") !== text)
    throw refusal(`"${text}" is unreadable`);

  const terms = matches.map(([whole, written = "identity", argument, bare = ""]) => {
    const transform = written.toLowerCase().replace(/s$/, "");
    const term = whole.trim().replace(/,$/, "");
    if (![...TIME_TRANSFORMS, "identity"].includes(transform)) throw refusal(`has ${term}, which scd2 cannot write`);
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
    let name = transform === "identity" ? source.name : `${source.name}_${transform}`;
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

export function defaultOrder(metadata: TableMetadata): SortOrder {
  return metadata["sort-orders"].find((each) => each["order-id"] === metadata["default-sort-order-id"]) ?? UNSORTED;
}

/** Makes other columns current, under the same partitioning and order. */
export function withSchema(metadata: TableMetadata, schema: Schema): TableMetadata {
  const layout = { schema, spec: defaultSpec(metadata), sortOrder: defaultOrder(metadata), properties: {} };
  return withLayout(metadata, layout);
}
