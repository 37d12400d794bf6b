// Compares a mart with another job's output, key by key.
import type { Table } from "../catalog/table.ts";
import type { Row, SqlSession } from "../engine/session.ts";
import { quoteName } from "../engine/sql.ts";
import { isNumber, literal, sqlType } from "../engine/types.ts";
import { Scd2Error } from "../errors.ts";
import { findColumn } from "../history/settings.ts";
import { currentSchema } from "../iceberg/metadata.ts";
import type { Field, IcebergType } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { readPull } from "../sources/databases/read-rows.ts";
import { listSource } from "../sources/list.ts";
import { shorten } from "../text.ts";
import { digitsOf, isFloat } from "./column-types.ts";
import type { Mart } from "./definition.ts";
import { isPartitionedByPeriod, otherLayout, periodField } from "./layout.ts";
import type { MartComparison } from "./options.ts";
import { type Days, spanOf } from "./periods.ts";
import { explainingFailure, type Origin, type Relation, readFiles, readStored, type Wanted } from "./relation.ts";

const EXAMPLES = 10;
const VALUE_CHARACTERS = 80;

interface ComparisonRequest {
  readonly mart: Mart;
  readonly table: Table;
  /** None stands for all. */
  readonly periods: readonly Days[];
  readonly other: Origin;
  readonly tolerance: number;
}

interface Column {
  readonly name: string;
  /** What both sides are cast to. */
  readonly type: IcebergType;
  /** Its name in our SQL. A measure's value is that with `_mart` or `_other`. */
  readonly alias: string;
}

/** Two exact types meet in one that holds both, so that no difference is rounded away. */
function commonType(ours: IcebergType, theirs: IcebergType): IcebergType {
  if (!isNumber(ours) || !isNumber(theirs)) return ours;
  const [a, b] = [digitsOf(ours), digitsOf(theirs)];
  return a && b ? `decimal(38, ${Math.max(a.scale, b.scale)})` : "double";
}

async function readOther(run: Run, origin: Origin, fields: readonly Field[]): Promise<() => Promise<Relation>> {
  const wanted: Wanted = {
    role: "the other output",
    uses: (name) => findColumn(fields, name) !== undefined,
    retype({ name, type }) {
      const ours = findColumn(fields, name)?.type ?? type;
      return isNumber(ours) && isNumber(type) ? type : ours;
    },
  };
  if (origin.kind === "table") return () => readStored(run.engine, origin.table, wanted, []);
  const listing =
    origin.kind === "pull"
      ? await readPull(run, origin.name, { keep: wanted.uses })
      : await listSource(run.storage, origin.location);
  return () => readFiles(run, listing, wanted);
}

/** The output of one period need not have the period column. */
function withPeriod(other: Relation, { mart, periods }: ComparisonRequest): Pick<Relation, "fields" | "select"> {
  const [only, another] = periods;
  if (findColumn(other.fields, mart.periodColumn) || !only || another) return other;
  return {
    fields: [...other.fields, { id: 0, name: mart.periodColumn, required: false, type: "date" }],
    select: `SELECT *, ${literal("date", only.last)} AS ${quoteName(mart.periodColumn)} FROM (${other.select})`,
  };
}

function differs({ alias, type }: Column, tolerance: number): string {
  const [a, b] = [`${alias}_mart`, `${alias}_other`];
  if (!isFloat(type)) return `(${a} IS DISTINCT FROM ${b})`;
  const isNear = `abs(${a} - ${b}) <= ${literal("double", tolerance)} * least(abs(${a}), abs(${b}))`;
  return `(${a} IS DISTINCT FROM ${b} AND NOT coalesce(${isNear} AND abs(${a} - ${b}) < ${literal("double", 1e308)}, false))`;
}

/** The engines print floats differently, so those come as numbers. */
function printable(value: string, type: IcebergType): string {
  return isFloat(type) ? value : `CAST(${value} AS VARCHAR)`;
}

async function compareSides(
  sql: SqlSession,
  both: string,
  keys: readonly Column[],
  measures: readonly Column[],
  tolerance: number,
): Promise<MartComparison> {
  const perSide = (each: (side: string) => string[]): string[] => ["mart", "other"].flatMap(each);
  const only = (side: string): string => `FILTER (WHERE side = '${side}')`;
  const summed = measures.filter(({ type }) => isNumber(type));
  const keyList = keys.map(({ alias }) => alias).join(", ");
  const paired = `SELECT ${keyList}, ${perSide((side) => [
    `count(*) ${only(side)} AS rows_${side}`,
    ...measures.map((m) => `${summed.includes(m) ? "sum" : "max"}(${m.alias}) ${only(side)} AS ${m.alias}_${side}`),
  ]).join(", ")} FROM (${both}) GROUP BY ${keyList}`;
  const differing = ["rows_mart <> rows_other", ...measures.map((measure) => differs(measure, tolerance))].join(" OR ");

  const totals = await sql.one(
    `SELECT ${perSide((side) => [
      `CAST(sum(rows_${side}) AS BIGINT) AS rows_${side}`,
      `count(*) FILTER (WHERE rows_${side} = 0) AS lacking_${side}`,
      ...summed.map(({ alias, type }) => `${printable(`sum(${alias}_${side})`, type)} AS ${alias}_${side}`),
    ]).join(", ")}, count(*) FILTER (WHERE ${differing}) AS unequal FROM (${paired})`,
  );
  const [onlyInMart, onlyInOther] = [Number(totals.lacking_other), Number(totals.lacking_mart)];
  const shown = [
    ...keys.map(({ alias, type }) => `${printable(alias, type)} AS ${alias}_text`),
    ...perSide((side) => measures.map((m) => `${printable(`${m.alias}_${side}`, m.type)} AS ${m.alias}_${side}_text`)),
    ...measures.map((measure) => `${differs(measure, tolerance)} AS ${measure.alias}_differs`),
  ];
  const examples =
    totals.unequal === 0n
      ? []
      : await sql.all(`SELECT rows_mart, rows_other, ${shown.join(", ")} FROM (${paired}) WHERE ${differing}
          ORDER BY ${keys.map(({ alias }) => `${alias} NULLS FIRST`).join(", ")} LIMIT ${EXAMPLES}`);
  const sum = (column: string): string | null => (totals[column] === null ? null : String(totals[column]));
  return {
    rows: { mart: Number(totals.rows_mart), other: Number(totals.rows_other) },
    sums: summed.map(({ name, alias }) => ({
      measure: name,
      mart: sum(`${alias}_mart`),
      other: sum(`${alias}_other`),
    })),
    keys: { onlyInMart, onlyInOther, differing: Number(totals.unequal) - onlyInMart - onlyInOther },
    examples: examples.map((row) => describeKey(row, keys, measures)),
  };
}

function describeKey(row: Row, keys: readonly Column[], measures: readonly Column[]): string {
  const text = (column: string): string => shorten(String(row[`${column}_text`] ?? "NULL"), VALUE_CHARACTERS);
  const key = keys.map(({ name, alias }) => `${name}=${text(alias)}`).join(", ");
  if (row.rows_other === 0n) return `${key}: only in the mart`;
  if (row.rows_mart === 0n) return `${key}: only in the other`;
  if (row.rows_mart !== row.rows_other) return `${key}: ${row.rows_other} rows in the other`;
  const values = measures
    .filter(({ alias }) => row[`${alias}_differs`])
    .map(({ name, alias }) => `${name} is ${text(`${alias}_mart`)} against ${text(`${alias}_other`)}`);
  return `${key}: ${values.join(", ")}`;
}

export async function compare(run: Run, request: ComparisonRequest): Promise<MartComparison> {
  const { mart, table, periods } = request;
  const { fields } = currentSchema(table.metadata);
  if (!isPartitionedByPeriod(table.metadata, mart)) throw otherLayout(mart, table.metadata);
  const period = periodField(table.metadata, mart);
  const days = periods.length > 0 ? spanOf(periods) : undefined;
  const openOther = await readOther(run, request.other, fields);

  return run.stage("compare", async () => {
    const filters = days ? [{ fieldId: period.id, min: days.first, max: days.last }] : [];
    const ours = await readStored(run.engine, table, { role: "the mart", uses: () => true }, filters);
    const opened = await openOther();
    const theirs = withPeriod(opened, request);
    const columns = fields.map(({ name, type }, index): Column => {
      const other = findColumn(theirs.fields, name);
      if (other) return { name, type: commonType(type, other.type), alias: `c${index}` };
      throw new Scd2Error("usage", `The other output has no column "${name}". It needs each of the mart's, by name.`);
    });
    const values = columns.map(({ name, type, alias }) => {
      const value = `CAST(${quoteName(name)} AS ${sqlType(type)})`;
      // An aggregate gathers a list in no set order.
      const isGathered = typeof type !== "string" && findColumn(mart.measures, name);
      return `${isGathered ? `array_sort(${value})` : value} AS ${alias}`;
    });
    const day = `CAST(${quoteName(period.name)} AS DATE)`;
    const within = days ? `${day} BETWEEN ${literal("date", days.first)} AND ${literal("date", days.last)}` : "true";
    const side = (name: string, select: string): string =>
      `SELECT '${name}' AS side, ${values.join(", ")} FROM (${select}) WHERE ${within} OR ${day} IS NULL`;
    const both = `${side("mart", ours.select)} UNION ALL ${side("other", theirs.select)}`;
    const keys = columns.filter(({ name }) => name === period.name || findColumn(mart.groupBy, name));
    const measures = columns.filter((column) => !keys.includes(column));
    const suspects = [...ours.suspects, ...opened.suspects];
    return explainingFailure(run.engine, suspects, () =>
      compareSides(run.engine, both, keys, measures, request.tolerance),
    );
  });
}
