import { Scd2Error } from "../errors.ts";
import type { TableName } from "./catalog.ts";

const MAX_LENGTH = 255;
// A name becomes a folder, and Iceberg's readers cut a location at `?` and `#`.
const UNSAFE = /[/\\?#\p{Cc}]/u;

/** `namespace.name`, or a bare name in the default namespace. Letter case counts, as in Iceberg's JDBC catalog. */
export function parseTableName(text: string, defaultNamespace: string): TableName {
  const dot = text.lastIndexOf(".");
  const table = { namespace: dot < 0 ? defaultNamespace : text.slice(0, dot), name: text.slice(dot + 1) };
  const problem = problemWith(table);
  if (problem) {
    throw new Scd2Error(
      "usage",
      `Invalid table name ${JSON.stringify(text)}: ${problem}. Write NAME or NAMESPACE.NAME.`,
    );
  }
  return table;
}

export function formatTableName(table: TableName): string {
  return `${table.namespace}.${table.name}`;
}

function problemWith({ namespace, name }: TableName): string | undefined {
  const parts = [...namespace.split("."), name];
  if (parts.some((part) => part.trim() === "")) return "a part of it is empty";
  if (parts.some((part) => part !== part.trim())) return "a part of it starts or ends with a space";
  if (parts.some((part) => UNSAFE.test(part))) return "it may not hold / \\ ? # or control characters";
  if ([namespace, name].some((part) => Buffer.byteLength(part) > MAX_LENGTH)) {
    return `a part of it is longer than ${MAX_LENGTH} bytes`;
  }
  return undefined;
}
