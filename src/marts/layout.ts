// A mart's table: its columns, then the period's last day, by which it is partitioned.

import { randomUUID } from "node:crypto";
import { findTable, NEW_TABLE_PROPERTIES, type Table, tableLocation } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import { withFieldIds } from "../history/field-ids.ts";
import { kindOf, MART_PROPERTY } from "../history/open.ts";
import { findColumn } from "../history/settings.ts";
import { currentState, type LoadState, newState, withoutUndoneState } from "../history/state.ts";
import { newMetadata, withLayout } from "../iceberg/layout.ts";
import { currentSchema, defaultSpec } from "../iceberg/metadata.ts";
import type { Field, TableMetadata } from "../iceberg/types.ts";
import type { Config } from "../options/config.ts";
import type { Run } from "../run/run.ts";
import { widens } from "../sources/cast.ts";
import type { Storage } from "../storage/storage.ts";
import { fingerprintOf, type Mart, settingOf } from "./definition.ts";
import { type Days, periodsIn } from "./periods.ts";

/** Where a period goes. */
export interface Destination {
  /** The layout that its files are written in. */
  readonly metadata: TableMetadata;
  /** Whether the table has another, and starts anew with this period. */
  readonly replaces: boolean;
}

/** Any other table of the mart's name is never touched. */
export async function asMartTable(storage: Storage, mart: Mart, table: Table | undefined): Promise<Table | undefined> {
  if (!table) return undefined;
  if (kindOf(table.metadata.properties) === "mart") return withoutUndoneState(storage, table);
  throw new Scd2Error(
    "usage",
    `The table ${formatTableName(mart.table)} is not a mart. Name another with ${settingOf(mart.name, "table")}.`,
  );
}

export async function findMartTable(run: Run, mart: Mart): Promise<Table | undefined> {
  return asMartTable(run.storage, mart, await findTable(run, mart.table));
}

export function periodField(metadata: TableMetadata, mart: Mart): Field {
  return required(findColumn(currentSchema(metadata).fields, mart.periodColumn), "the period column");
}

export function isPartitionedByPeriod(metadata: TableMetadata, mart: Mart): boolean {
  const column = findColumn(currentSchema(metadata).fields, mart.periodColumn);
  const [field, another] = defaultSpec(metadata).fields;
  return !another && field?.transform === mart.period && field["source-id"] === column?.id;
}

function isCompatible(fields: readonly Field[], metadata: TableMetadata, mart: Mart): boolean {
  const stored = currentSchema(metadata).fields;
  const hasColumn = ({ name, type }: Field): boolean => {
    const column = findColumn(stored, name);
    return column !== undefined && widens(sqlType(type), sqlType(column.type));
  };
  return stored.length === fields.length && fields.every(hasColumn) && isPartitionedByPeriod(metadata, mart);
}

export function otherLayout(mart: Mart, metadata: TableMetadata, fields?: readonly Field[]): Scd2Error {
  const list = (all: readonly Field[]): string => all.map(({ name, type }) => `${name} ${sqlType(type)}`).join(", ");
  const partitions = defaultSpec(metadata).fields.map(({ transform }) => transform);
  return new Scd2Error(
    "usage",
    `The table ${formatTableName(mart.table)} has (${list(currentSchema(metadata).fields)}) by ${partitions.join(", ")}, ` +
      `but the mart now gives ${fields ? `(${list(fields)})` : "other columns, or these"} by ${mart.period}. ` +
      "If only a type has drifted with the facts, pin it with CAST, or for text files with a key such as " +
      "types = amount=decimal(18,2). Else undo the change, or start the table anew with --replace, " +
      "which drops its other periods.",
  );
}

/** `terms` are the columns of `group_by` and `measures`. */
export function destinationOf(
  config: Config,
  mart: Mart,
  terms: readonly Field[],
  existing: TableMetadata | undefined,
  replace: boolean,
): Destination {
  const wanted: Field[] = [...terms, { id: 0, name: mart.periodColumn, required: false, type: "date" }];
  if (existing && isCompatible(wanted, existing, mart)) return { metadata: existing, replaces: false };
  if (existing && !replace) throw otherLayout(mart, existing, wanted);
  const fields = withFieldIds(wanted, existing);
  const { id, name } = required(fields.at(-1), "the period column");
  const partitionName = `${name}_${mart.period}${findColumn(fields, `${name}_${mart.period}`) ? "_partition" : ""}`;
  const layout = {
    schema: { type: "struct", "schema-id": 0, fields },
    spec: { "spec-id": 0, fields: [{ "source-id": id, "field-id": 0, name: partitionName, transform: mart.period }] },
    sortOrder: { "order-id": 0, fields: [] },
    properties: { ...(existing ? {} : NEW_TABLE_PROPERTIES), [MART_PROPERTY]: mart.name },
  } as const;
  const location = tableLocation(config.catalog.warehouse, mart.table);
  return { metadata: existing ? withLayout(existing, layout) : newMetadata(location, layout), replaces: !!existing };
}

/** Its definition lets a rollback across a `--replace` bring the earlier columns back. */
export function firstState(metadata: TableMetadata, mart: Mart): LoadState {
  return newState({
    id: randomUUID(),
    specId: metadata["default-spec-id"],
    sortOrderId: metadata["default-sort-order-id"],
    properties: { [MART_PROPERTY]: mart.name },
  });
}

// Which periods are built. The rows cannot say: an empty period has none. So it is part of the table's state.

export function martState(metadata: TableMetadata | undefined): LoadState | undefined {
  return metadata && currentState(metadata);
}

export function isBuilt(state: LoadState | undefined, mart: Mart, period: Days): boolean {
  const runs = state?.periods?.[fingerprintOf(mart)] ?? [];
  return runs.some(({ first, last }) => first <= period.first && period.last <= last);
}

/** Those that another definition built. */
export function stalePeriods(state: LoadState | undefined, mart: Mart): Days[] {
  const { [fingerprintOf(mart)]: _current, ...others } = state?.periods ?? {};
  return Object.values(others).flatMap((runs) => runs.flatMap((days) => periodsIn(days, mart.period)));
}

function without(runs: readonly Days[], period: Days): Days[] {
  return runs
    .flatMap(({ first, last }) => [
      { first, last: Math.min(last, period.first - 1) },
      { first: Math.max(first, period.last + 1), last },
    ])
    .filter(({ first, last }) => first <= last);
}

function merged(runs: readonly Days[]): Days[] {
  const result: Days[] = [];
  for (const days of runs.toSorted((a, b) => a.first - b.first)) {
    const previous = result.at(-1)?.last === days.first - 1 ? result.pop() : undefined;
    result.push({ first: (previous ?? days).first, last: days.last });
  }
  return result;
}

export function withBuilt(state: LoadState, mart: Mart, period: Days): LoadState {
  const fingerprint = fingerprintOf(mart);
  const others = Object.entries(state.periods ?? {})
    .map(([each, runs]) => [each, without(runs, period)] as const)
    .filter(([, runs]) => runs.length > 0);
  const periods = Object.fromEntries(others);
  return { ...state, periods: { ...periods, [fingerprint]: merged([...(periods[fingerprint] ?? []), period]) } };
}
