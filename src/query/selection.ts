import { identityColumns } from "../engine/narrow.ts";
import { quoteName } from "../engine/sql.ts";
import { literal } from "../engine/types.ts";
import { parseValue } from "../engine/value-text.ts";
import { required, Scd2Error } from "../errors.ts";
import { isOpen, openFilter, periodFilters, validAt } from "../history/conditions.ts";
import type { History } from "../history/settings.ts";
import { parseTime } from "../history/time.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { Field, PrimitiveType, RangeFilter, ScanFile, Value } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { counted } from "../text.ts";
import type { SelectOptions } from "./options.ts";
import { type OpenTable, openTable, usualOrder } from "./plain-table.ts";

export interface Selection extends OpenTable {
  /** The columns that rows are sorted by. May be empty for a table that is no history. */
  readonly order: readonly Field[];
  /** Those that the manifests cannot rule out. */
  readonly files: readonly ScanFile[];
  /** SQL: the row is one of those asked for. */
  readonly condition: string;
}

/** One test, for rows and for files. */
interface Criterion {
  readonly sql: string;
  readonly filters: readonly RangeFilter[];
}

export function planSelection(run: Run, options: SelectOptions): Promise<Selection> {
  return run.stage("plan", async () => {
    if (options.current && options.asOf !== undefined) {
      throw new Scd2Error("usage", "--current and --as-of each choose the versions. Give only one of them.");
    }
    const opened = await openTable(run, options);
    const { history } = opened;
    const criteria = history ? [...timeCriteria(history, options), ...keyCriteria(history, options.id)] : [];
    const filters = criteria.flatMap((criterion) => criterion.filters);
    return {
      ...opened,
      order: history ? identityColumns(history) : usualOrder(opened.table.metadata, opened.schema),
      files: await planFiles(run.storage, opened.table.metadata, opened.snapshot, filters),
      condition: criteria.map((criterion) => criterion.sql).join(" AND ") || "true",
    };
  });
}

function timeCriteria(history: History, { current, asOf }: SelectOptions): Criterion[] {
  if (current) return [{ sql: isOpen(history), filters: [openFilter(history)] }];
  if (asOf === undefined) return [];
  const time = parseTime(asOf, history.timeType, history.timeZone, "--as-of");
  return [{ sql: validAt(history, time), filters: periodFilters(history, time, time) }];
}

function keyCriteria({ key, timeZone }: History, texts: readonly string[] | undefined): Criterion[] {
  if (texts === undefined) return [];
  if (texts.length !== key.length) {
    const names = key.map((field) => field.name).join(", ");
    throw new Scd2Error("usage", `--id needs ${counted(key.length, "value")}, one for each key column: ${names}.`);
  }
  return key.map(({ id, name, type }, index) => {
    const text = String(required(texts[index], "a key value"));
    const value = parseKeyValue(type as PrimitiveType, text, timeZone);
    if (value === undefined) {
      throw new Scd2Error("usage", `--id "${text}" is not a value of the key column ${name}, whose type is ${type}.`);
    }
    return {
      sql: `${quoteName(name)} = ${literal(type as PrimitiveType, value)}`,
      filters: [{ fieldId: id, min: value, max: value }],
    };
  });
}

function parseKeyValue(type: PrimitiveType, text: string, timeZone: string): Value | undefined {
  if (type === "timestamptz") return parseTime(text, type, timeZone, "--id");
  if (type !== "binary" && !type.startsWith("fixed[")) return parseValue(type, text);
  return /^([0-9a-f]{2})*$/i.test(text) ? Buffer.from(text, "hex") : undefined;
}
