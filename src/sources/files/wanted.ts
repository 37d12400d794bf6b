import { DEFAULT_COLUMNS, isTimeType } from "../../history/settings.ts";
import type { IcebergType } from "../../iceberg/types.ts";
import { shellWord } from "../../text.ts";
import { declaredTypes } from "../declared-types.ts";
import type { SourceHints } from "../options.ts";

const same = (a: string, b: string | undefined): boolean => a.toLowerCase() === b?.toLowerCase();

export function tableType(name: string, { fields }: SourceHints): IcebergType | undefined {
  return fields?.find((field) => same(name, field.name))?.type;
}

/** The table's type for a column, or else the one that the user gave it. */
export function wantedType(name: string, hints: SourceHints): IcebergType | undefined {
  return tableType(name, hints) ?? declaredTypes(hints.options?.types).get(name.toLowerCase());
}

/** The flag that lets a new column take a rounded number. */
export function asDouble(name: string): string {
  return `--types ${shellWord(`${name}=double`)}`;
}

/** Whether a column is known, before its values are seen, to hold dates or times. */
export function holdsTimes(name: string, hints: SourceHints): boolean {
  const wanted = wantedType(name, hints);
  if (wanted) return isTimeType(wanted);
  const { time, validFrom = DEFAULT_COLUMNS.validFrom, validTo = DEFAULT_COLUMNS.validTo } = hints.options ?? {};
  return [time, validFrom, validTo].some((each) => same(name, each));
}
