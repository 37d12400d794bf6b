import { setMaxListeners } from "node:events";
import { readFile } from "node:fs/promises";
import { type ClickHouseClient, ClickHouseLogLevel, createClient } from "@clickhouse/client";
import { quotePaths, RESERVED_PREFIX } from "../../../engine/sql.ts";
import { messageOf, Scd2Error } from "../../../errors.ts";
import { fileError } from "../../../file-error.ts";
import type { ReadSettings } from "../../../options/pull.ts";
import { formatPoint, parsePoint } from "../axis.ts";
import type { Services } from "../connector.ts";
import {
  type Column,
  type Database,
  type DatabaseDialect,
  FAREWELL_MS,
  MAX_READERS,
  MISFIT,
  misfitIn,
  type Piece,
} from "../database.ts";
import { readProfile } from "./profile.ts";
import { openSession, type Session } from "./session.ts";
import { type ClickHouseType, clickHouseType } from "./types.ts";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

const dialect: DatabaseDialect = {
  quoteName: (name) => `\`${name.replace(/[\\`]/g, "\\$&")}\``,
  literal(axis, point) {
    if (axis.type === "date") return `toDate32('${formatPoint(axis, point)}')`;
    if (axis.type !== "number") return `fromUnixTimestamp64Micro(toInt64(${point}), 'UTC')`;
    // Any other bare number would be read as a float.
    const text = formatPoint(axis, point);
    if (axis.scale > 0) return `toDecimal256('${text}', ${axis.scale})`;
    return point >= -(2n ** 63n) && point < 2n ** 64n ? text : `toInt256('${text}')`;
  },
  ends: (value) => [`minOrNull(${value})`, `maxOrNull(${value})`],
  hash: (value) => `cityHash64(toString(${value}))`,
  pointOf: (axis, sent) => parsePoint(axis.type === "number" ? axis : { type: "number", scale: 0 }, sent),
  now: (type) => (type === "date" ? "today()" : "now64(6)"),
};

interface Endpoint {
  /** Of the HTTP interface. */
  readonly url: string;
  readonly database: string | undefined;
  readonly user: string;
  readonly password: string;
  /** Paths. */
  readonly tls: { readonly rootCert?: string; readonly cert?: string; readonly key?: string };
}

async function newClient({ url, database, user, password, tls }: Endpoint): Promise<ClickHouseClient> {
  const read = (path: string): Promise<Buffer> =>
    readFile(path).catch((error: unknown) => Promise.reject(fileError(error, "read the TLS file", path)));
  const own = tls.cert && tls.key ? { cert: await read(tls.cert), key: await read(tls.key) } : {};
  return createClient({
    url,
    database,
    username: user,
    password,
    application: "scd2",
    tls: tls.rootCert ? { ca_cert: await read(tls.rootCert), ...own } : undefined,
    max_open_connections: 2 * MAX_READERS,
    // query_timeout is the only limit, and a connection that waited during a load may be dead.
    request_timeout: LONGEST_TIMER_MS,
    keep_alive: { enabled: false },
    log: { level: ClickHouseLogLevel.OFF },
  });
}

/** The names are reserved ones, since an alias would hide a column of its name from the WHERE clause. */
function selectSent(columns: readonly Column<ClickHouseType>[], source: string): string {
  const values = columns.map(({ name, type }) => type.send(dialect.quoteName(name)));
  const checks = columns.flatMap(({ name, type }, index) =>
    type.misfit ? [`throwIf(ifNull(${type.misfit(dialect.quoteName(name))}, 0), '${MISFIT} ${index}:')`] : [],
  );
  return `SELECT ${[...values, ...checks].map((sql, index) => `${sql} AS ${RESERVED_PREFIX}c${index}`).join(", ")} ${source}`;
}

function readSent(columns: readonly Column[], path: string): string {
  const values = columns.map((_, index) => `${RESERVED_PREFIX}c${index} AS c${index}`);
  return `(SELECT ${values.join(", ")}
    FROM read_parquet(${quotePaths([path])}, binary_as_string = true, hive_partitioning = false))`;
}

/** Each statement sees the data as it is when that statement starts. */
export async function openClickHouse(
  endpoint: Endpoint,
  run: Services,
  settings: ReadSettings,
): Promise<Database<ClickHouseType>> {
  const closed = new AbortController();
  const signal = AbortSignal.any([run.signal, closed.signal]);
  setMaxListeners(0, signal);
  const client = await newClient(endpoint);
  const cancellations: Promise<unknown>[] = [];
  // The server goes on with a query whose client has left.
  const cancel = (id: string): void => {
    const query = `KILL QUERY WHERE query_id = '${id}' ASYNC`;
    cancellations.push(client.command({ query, abort_signal: AbortSignal.timeout(FAREWELL_MS) }).catch(() => {}));
  };
  // A session runs one statement at a time, and the server forgets an idle one in silence. So each has its own.
  const newSession = (): Promise<Session> => openSession(client, settings, signal, cancel);
  const rowsOf: Session["rows"] = async (sql, tuning) => (await newSession()).rows(sql, tuning);

  const { limits, bulk, filters, expectRows } = await readProfile(rowsOf, settings);

  const refuseType = (column: string, type: string): never => {
    throw new Scd2Error(
      "refused",
      `The column "${column}" of ${settings.section} is ${type.replace(/\s+/g, " ")}, which cannot be pulled. ` +
        "In columns, leave it out, take its parts, or use toJSONString(x) AS x.",
    );
  };

  return {
    dialect,
    async describe(select) {
      const rows = (await rowsOf(`DESCRIBE TABLE (${select})`, limits)) as string[][];
      return rows.map(([name = "", type = ""]) => ({ name, type: clickHouseType(type, () => refuseType(name, type)) }));
    },
    async firstRow(select) {
      const [row] = await rowsOf(`SELECT * APPLY toString FROM (${select})`, limits);
      return row as (string | null)[] | undefined;
    },
    async *fetch(columns, source): AsyncGenerator<Piece> {
      const session = await newSession();
      const path = run.scratchPath(".parquet");
      const bytes = await session.download(selectSent(columns, source), bulk, path).catch((error: Scd2Error) => {
        throw misfitIn(messageOf(error.cause).replace(/:.*/s, ":"), columns, settings) ?? error;
      });
      yield { path, bytes, relation: readSent(columns, path), expectRows };
    },
    rowPolicies: () => filters,
    async close() {
      closed.abort();
      await Promise.all(cancellations);
      await client.close();
    },
  };
}
