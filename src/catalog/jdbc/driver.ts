export type Row = Readonly<Record<string, string | null>>;

/** What the SQL catalog needs of a database. Statements mark their values `$1`, `$2`. Only `Scd2Error` is thrown. */
export interface Driver {
  /** Empty if there is no such table. Creates nothing, not even the database's file. */
  columns(table: string): Promise<string[]>;
  query(sql: string, values: readonly string[]): Promise<Row[]>;
  /** For a statement that does no harm when it is sent again. */
  execute(sql: string, values: readonly string[]): Promise<void>;
  /** Applies a statement at most once, and counts the rows it changed. Throws only if it certainly did not apply. */
  executeOnce(sql: string, values: readonly string[]): Promise<number | "unknown">;
  close(): Promise<void>;
}
