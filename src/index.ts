export { type ErrorKind, Scd2Error } from "./errors.ts";
export { type GenerateOptions, type GenerateResult, generate } from "./generate/generate.ts";
export type { TableSettings } from "./history/options.ts";
export type { PrintOptions, RowFormat, SelectOptions } from "./query/options.ts";
export { type ReadTableOptions, readTable } from "./query/read-table.ts";
export { type ShowOptions, type ShowResult, show } from "./query/show.ts";
export { type SqlOptions, type SqlResult, sql } from "./query/sql.ts";
export { type TableInfo, type TablesResult, tables } from "./query/tables.ts";
export type { CommonOptions, ProgressEvent, StageReport } from "./run/options.ts";
