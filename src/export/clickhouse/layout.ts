// The MergeTree table that an export makes: its columns, period and order.
import { formatTableName } from "../../catalog/table-name.ts";
import { parseList } from "../../engine/expressions.ts";
import { Scd2Error } from "../../errors.ts";
import { MART_PROPERTY } from "../../history/open.ts";
import { columnNamed } from "../../history/settings.ts";
import type { Field } from "../../iceberg/types.ts";
import { martSettings } from "../../options/mart.ts";
import { partitionFieldsOf, type Selection } from "../../query/selection.ts";
import type { Run } from "../../run/run.ts";
import { clickHouseName } from "../../sources/databases/clickhouse/sql.ts";
import type { Column } from "../columns.ts";
import { pickColumns } from "../layout.ts";
import type { ExportOptions } from "../options.ts";
import { clickHouseType } from "./columns.ts";

export interface MergeTree {
  /** Each with its type in a new table. */
  readonly columns: readonly (Column & { readonly declared: string })[];
  /** The date by whose months the table is partitioned. */
  readonly period: Column | undefined;
  readonly order: readonly Column[];
}

export function mergeTreeOf(run: Run, selection: Selection, options: ExportOptions): MergeTree {
  const picked = pickColumns(selection, options.select);
  const period = periodOf(selection, picked, options.partitionBy);
  const { history } = selection;
  const filled = history ? [...history.key, history.validFrom].map(({ id }) => id) : [];
  const columns = picked.map((column) => {
    const isRequired = column === period || column.source.required || filled.includes(column.source.id);
    return { ...column, declared: clickHouseType(column, isRequired) };
  });
  const order =
    options.sortBy?.map((name) => columnNamed(picked, name, "--sort-by")) ?? orderOf(run, selection, picked, period);
  return { columns, period, order };
}

function periodOf(
  { table, schema, history }: Selection,
  columns: readonly Column[],
  partitionBy: ExportOptions["partitionBy"],
): Column | undefined {
  if (partitionBy === undefined) {
    const fields = history ? [] : partitionFieldsOf(table.metadata, schema);
    return columns.find(({ source, type }) => type === "date" && fields.includes(source));
  }
  const [period, another] = partitionBy.map((name) => columnNamed(columns, name, "--partition-by"));
  if (!period || (period.type === "date" && !another)) return period;
  throw new Scd2Error("usage", "ClickHouse is partitioned by months. Give --partition-by one date column, or ''.");
}

/** A mart's keys and then its period. Its keys are its first columns, and only its settings say how many. */
function orderOf({ config, notice }: Run, selection: Selection, columns: readonly Column[], period?: Column): Column[] {
  const { table, schema, order } = selection;
  const mart = table.metadata.properties[MART_PROPERTY];
  const exported = (fields: readonly Field[]): Column[] =>
    fields.flatMap((field) => columns.find(({ source }) => source.id === field.id) ?? []);
  if (mart === undefined) return exported(order);
  if (!config.marts.has(mart)) {
    notice(
      `The settings have no [mart.${mart}], which names the keys of ${formatTableName(table.name)}, so a new table is ` +
        "ordered by the period alone. Give those settings with --config, or the keys and the period with --sort-by.",
    );
    return period ? [period] : [];
  }
  const { groupBy } = martSettings(config, mart);
  const count = groupBy === undefined ? 0 : parseList(groupBy, `[mart.${mart}] group_by`).length;
  const keys = exported(schema.fields.slice(0, count));
  return [...new Set([...keys, ...(period ? [period] : [])])];
}

export function partitionKeyOf({ period }: MergeTree): string {
  return period ? `toYYYYMM(${clickHouseName(period.name)})` : "";
}

/** `table` is quoted. */
export function createStatement(layout: MergeTree, table: string): string {
  const { columns, order } = layout;
  const key = partitionKeyOf(layout);
  const isNullable = columns.some(
    ({ name, declared }) => declared.includes("Nullable(") && order.some((column) => column.name === name),
  );
  return [
    `CREATE TABLE ${table} (`,
    columns.map(({ name, declared }) => `  ${clickHouseName(name)} ${declared}`).join(",\n"),
    ")",
    "ENGINE = MergeTree",
    ...(key ? [`PARTITION BY ${key}`] : []),
    `ORDER BY ${order.length > 0 ? "" : "tuple"}(${order.map(({ name }) => clickHouseName(name)).join(", ")})`,
    ...(isNullable ? ["SETTINGS allow_nullable_key = 1"] : []),
  ].join("\n");
}
