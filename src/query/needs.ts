// Which columns and rows of its tables a query can touch, read from the engine's own plan of it over empty stand-ins.
import { parse } from "lossless-json";
import { type Session, StatementError } from "../engine/session.ts";
import { quoteText } from "../engine/sql.ts";
import { decimalOf } from "../engine/types.ts";
import type { Field, RangeFilter, Value } from "../iceberg/types.ts";

/** These would draw on the stand-ins being empty, or read a table a second time with no filter. */
const MISLED_OPTIMIZERS = "statistics_propagation,compressed_materialization,late_materialization";

interface Constant {
  readonly value?: unknown;
}

/** Whole numbers in the plan are big integers. */
interface TableFilter {
  readonly filter_type: string;
  readonly comparison_type?: string;
  readonly constant?: Constant;
  readonly values?: readonly Constant[];
  readonly child_filter?: TableFilter;
  readonly child_filters?: readonly TableFilter[];
}

export interface PlannedScan {
  readonly type?: string;
  readonly function_data?: { readonly table?: string };
  readonly column_indexes?: readonly { readonly index?: bigint }[];
  readonly table_filters?: { readonly filters?: readonly { readonly key: bigint; readonly value: TableFilter }[] };
}

interface Needs {
  readonly columns: readonly Field[];
  /** A row that the query touches passes all filters of some list. */
  readonly scans: readonly (readonly RangeFilter[])[];
}

/** Undefined if the engine cannot show the plan. */
export async function planScans(session: Session, query: string): Promise<PlannedScan[] | undefined> {
  await session.run(`SET disabled_optimizers = '${MISLED_OPTIMIZERS}'`);
  try {
    const { text } = await session.one<{ text: string }>(
      `SELECT CAST(json_serialize_plan(${quoteText(query)}, optimize := true) AS VARCHAR) AS text`,
    );
    // Infinite floats are written as no JSON allows.
    const plan = parse(text, null, (digits) => (/^-?\d+$/.test(digits) ? BigInt(digits) : undefined));
    return (plan as { error: boolean }).error ? undefined : [...scansIn(plan)];
  } catch (error) {
    if (error instanceof StatementError || error instanceof SyntaxError) return undefined;
    throw error;
  } finally {
    await session.run("SET disabled_optimizers = ''");
  }
}

function* scansIn(node: unknown): Iterable<PlannedScan> {
  if (typeof node !== "object" || node === null) return;
  if ((node as PlannedScan).type === "LOGICAL_GET") yield node;
  for (const child of Object.values(node)) yield* scansIn(child);
}

/** `standIn` is the table that has these fields, in their order. */
export function needsOf(plan: readonly PlannedScan[] | undefined, standIn: string, fields: readonly Field[]): Needs {
  if (!plan) return { columns: fields, scans: [[]] };
  const scans = plan.filter((scan) => scan.function_data?.table === standIn);
  const filtersOf = (scan: PlannedScan): NonNullable<PlannedScan["table_filters"]>["filters"] & object =>
    scan.table_filters?.filters ?? [];
  const used = scans.flatMap((scan) => [
    ...(scan.column_indexes ?? []).map(({ index }) => index),
    ...filtersOf(scan).map(({ key }) => key),
  ]);
  return {
    columns: fields.filter((_, index) => used.includes(BigInt(index))),
    scans: scans.map((scan) =>
      filtersOf(scan).flatMap(({ key, value }) => {
        const field = fields[Number(key)];
        return field ? rangesOf(field, value) : [];
      }),
    ),
  };
}

/** What is not understood rules out no file. */
function rangesOf(field: Field, filter: TableFilter): RangeFilter[] {
  const {
    filter_type: type,
    comparison_type: comparison = "",
    child_filter: child,
    child_filters: parts = [],
  } = filter;
  const fieldId = field.id;
  if (type === "OPTIONAL_FILTER" && child) return rangesOf(field, child);
  if (type === "CONJUNCTION_AND") return parts.flatMap((part) => rangesOf(field, part));
  if (type === "CONSTANT_COMPARISON") {
    const value = constantOf(field, filter.constant);
    const [min, max] = [/_(EQUAL|GREATERTHAN\w*)$/, /_(EQUAL|LESSTHAN\w*)$/].map((bounds) =>
      bounds.test(comparison) ? value : undefined,
    );
    return (min ?? max) === undefined ? [] : [{ fieldId, min, max }];
  }
  const alternatives = parts.map((part) => (part.comparison_type === "COMPARE_EQUAL" ? part.constant : undefined));
  const constants = type === "IN_FILTER" ? filter.values : type === "CONJUNCTION_OR" ? alternatives : undefined;
  const oneOf = constants?.map((constant) => constantOf(field, constant));
  return oneOf?.every((value) => value !== undefined) ? [{ fieldId, oneOf }] : [];
}

function constantOf({ type }: Field, { value }: Constant = {}): Value | undefined {
  if (type === "string") return typeof value === "string" && !value.includes("\ufffd") ? value : undefined;
  if (typeof value !== "bigint" || typeof type !== "string") return undefined;
  if (type === "int" || type === "date") return Number(value);
  return /^(long|timestamp|timestamptz)$/.test(type) || decimalOf(type) ? value : undefined;
}
