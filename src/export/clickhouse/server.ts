// The ClickHouse that an export writes to.
import { Scd2Error } from "../../errors.ts";
import type { Run } from "../../run/run.ts";
import { connect } from "../../sources/databases/clickhouse/connection.ts";
import { clickHouse } from "../../sources/databases/clickhouse/connector.ts";
import { clickHouseEndpoint } from "../../sources/databases/clickhouse/endpoint.ts";
import type { Failures } from "../../sources/databases/clickhouse/session.ts";

const REMEDIES: Failures["remedies"] = [
  [/^(497|291) /, "usage", "Grant the user SELECT, INSERT, CREATE TABLE, ALTER TABLE and DROP TABLE in the database"],
  [/^(164|242|452) /, "usage", "Give a user who may write, and change settings"],
  [/^359 /, "usage", "Raise the server's max_partition_size_to_drop and max_table_size_to_drop"],
  [/^81 /, "usage", "Create the database, or correct it in --to"],
  [/^60 /, "service", "Another export to this table may have taken over. Run one at a time, and this one again"],
  [/^(159|160|202|241|243|252) /, "service", "Run the command again when the server has room, or with fewer --threads"],
];

/** A profile must not turn NULL into a default, take rows for a repeat, or answer before they are stored. */
const EXACT = {
  async_insert: 0,
  insert_deduplicate: 0,
  input_format_null_as_default: 0,
  mutations_sync: "1",
  max_partitions_per_insert_block: "0",
} as const;

export interface Server {
  /** The server, with no login and no database. */
  readonly label: string;
  readonly database: string;
  /** The values of a query that gives one row, as text. */
  row(values: readonly string[], from?: string): Promise<(string | null)[]>;
  /** Distinct values, gathered into one row so that no profile's `limit` cuts them. */
  distinct(values: readonly string[], from: string): Promise<string[][]>;
  run(statement: string): Promise<void>;
  /** Sends a Parquet file's rows. */
  insert(into: string, path: string): Promise<void>;
  /** Runs a statement even if the run was stopped. It may fail. */
  tidy(statement: string): void;
  close(): Promise<void>;
}

export async function openServer(run: Run, uri: string): Promise<Server> {
  const { label, endpoint } = clickHouseEndpoint(
    process.cwd(),
    {},
    clickHouse.form,
  )(uri, (expected) => {
    // The address may hold a password.
    throw new Scd2Error("usage", `Invalid --to: expected ${expected}.`);
  });
  const password = endpoint.password || (process.env.CLICKHOUSE_PASSWORD ?? "");
  const failures = { action: `export to ${label}`, address: "--to", remedies: REMEDIES };
  const connection = await connect({ ...endpoint, password }, failures, {}, run.signal);
  const session = await connection.session();
  async function first(query: string): Promise<unknown[]> {
    const [row] = await session.rows(query);
    if (row) return row;
    throw new Scd2Error("usage", `The user's profile on ${label} hides rows of a result. Take offset out of it.`);
  }
  return {
    label: label.replace(/(\/\/[^/]*).*/s, "$1"),
    database: endpoint.database ?? "default",
    row: async (values, from = "") =>
      (await first(`SELECT ${values.map((sql) => `toString(${sql})`).join(", ")} ${from}`)) as (string | null)[],
    distinct: async (values, from) =>
      (
        await first(`SELECT groupUniqArray([${values.map((sql) => `toString(${sql})`).join(", ")}]) ${from}`)
      )[0] as string[][],
    run: (statement) => session.run(statement, EXACT),
    insert: (into, path) => session.run(`INSERT INTO ${into} FORMAT Parquet`, EXACT, path),
    tidy: connection.tidy,
    close: connection.close,
  };
}
