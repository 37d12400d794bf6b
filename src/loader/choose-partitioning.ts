import type { SqlSession } from "../engine/session.ts";
import { countRows } from "../engine/session.ts";
import { quoteName, unionAll } from "../engine/sql.ts";
import { isOpen } from "../history/conditions.ts";
import {
  canPartitionBy,
  formatPartitioning,
  grainFor,
  type PartitionTerm,
  parsePartitioning,
  twoMonths,
  yearlyTurnover,
} from "../history/partitioning.ts";
import { FIELD_IDS, findColumn, type History } from "../history/settings.ts";
import { currentSchema, defaultSpec } from "../iceberg/metadata.ts";
import type { Field, Schema, TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { selectsWith, sourceColumns } from "../sources/infer.ts";
import type { Source } from "../sources/open.ts";
import { MISFIT, selectSource } from "../sources/typed.ts";
import type { CopyInitOptions } from "./options.ts";

/** A table that `copy_init` is about to define. */
interface NewTable {
  readonly source: Source;
  readonly options: CopyInitOptions;
  readonly schema: Schema;
  readonly history: History;
}

async function largestSnapshot(session: SqlSession, { source, options }: NewTable, rows: number): Promise<number> {
  const { atColumn } = options;
  if (atColumn === undefined) return rows;
  const times = selectsWith(source, atColumn).map(
    (select) => `SELECT CAST(${quoteName(atColumn)} AS VARCHAR) AS taken FROM (${select})`,
  );
  if (times.length === 0) return rows;
  const { most } = await session.one(
    `SELECT max(total) AS most FROM (SELECT count(*) AS total FROM (${unionAll(times)}) GROUP BY taken)`,
  );
  return Number(most);
}

/** How many versions will end in a year. An event ends one at most. */
async function closedPerYear(session: SqlSession, table: NewTable, rows: number): Promise<number> {
  const { source, options, history } = table;
  if (options.kind === "snapshot") return yearlyTurnover([], await largestSnapshot(session, table, rows));
  const name = options.time ?? history.validTo.name;
  const end = { ...history.validTo, name, ...(options.time !== undefined && { type: "timestamptz" }) } as Field;
  const others = sourceColumns(source).map((column) => column.name);
  const ends = selectSource(source, { fields: [end], drop: others, timeZone: history.timeZone });
  const groups = await session.all<{ closed: number | null; total: bigint }>(`SELECT closed, count(*) AS total FROM (
      SELECT CASE WHEN ${options.time === undefined ? `NOT ${isOpen(history)}` : "true"} THEN year(${quoteName(name)}) END AS closed
      FROM (${ends}) WHERE ${MISFIT} IS NULL
    ) GROUP BY closed`);
  const years = groups.filter(({ closed }) => closed !== null).map(({ total }) => Number(total));
  return yearlyTurnover(years, rows);
}

/** By the end alone: that keeps the open versions apart, and their starts say nothing of the years to come. */
async function autoPartitioning(run: Run, table: NewTable): Promise<PartitionTerm[]> {
  let rows = 0;
  for (const { select } of table.source.relations) rows += await countRows(run.engine, `(${select})`);
  // Most sources would fit into one partition whole, and need no closer look.
  const perYear = grainFor(rows, table.schema) === "year" ? rows : await closedPerYear(run.engine, table, rows);
  return [{ transform: grainFor(perYear, table.schema), source: table.history.validTo }];
}

/** The partitioning of the table that is replaced, on the new columns. Undefined if they cannot have it. */
function storedPartitioning(existing: TableMetadata, { schema, history }: NewTable): PartitionTerm[] | undefined {
  const [validFrom, validTo] = existing.properties[FIELD_IDS]?.split(",").slice(-2).map(Number) ?? [];
  const terms = defaultSpec(existing)
    .fields.filter(({ transform }) => transform !== "void")
    .map(({ "source-id": id, transform }) => {
      const old = currentSchema(existing).fields.find((field) => field.id === id);
      const renamed = id === validTo ? history.validTo : id === validFrom ? history.validFrom : undefined;
      const source = renamed ?? (old && findColumn(schema.fields, old.name));
      return source && canPartitionBy({ transform, source }) ? { transform, source } : undefined;
    });
  return terms.every((term) => term !== undefined) ? terms : undefined;
}

/** The option, else the two months of a level, else what the table has, else `auto`. */
export async function choosePartitioning(
  run: Run,
  table: NewTable,
  existing: TableMetadata | undefined,
): Promise<PartitionTerm[]> {
  const { partitioning, level } = table.options;
  if (partitioning !== undefined) {
    const isAuto = partitioning.trim().toLowerCase() === "auto";
    return isAuto ? autoPartitioning(run, table) : parsePartitioning(partitioning, table.schema.fields);
  }
  if (level !== undefined) return twoMonths(table.history);
  const stored = existing && storedPartitioning(existing, table);
  if (stored) return stored;
  const chosen = await autoPartitioning(run, table);
  if (existing) {
    run.notice(`The new rows cannot have the table's partitioning, so it changes to ${formatPartitioning(chosen)}.`);
  }
  return chosen;
}
