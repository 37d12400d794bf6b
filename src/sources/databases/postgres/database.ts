import { quoteName, quotePaths, quoteText } from "../../../engine/sql.ts";
import { messageOf, required, Scd2Error } from "../../../errors.ts";
import { codeOf } from "../../../file-error.ts";
import type { ReadSettings } from "../../../options/pull.ts";
import { formatPoint, parsePoint } from "../axis.ts";
import type { Services } from "../connector.ts";
import {
  type Caution,
  type Column,
  type Database,
  type DatabaseDialect,
  DisturbedError,
  MAX_READERS,
  type Piece,
} from "../database.ts";
import { type Connection, connections, readersFrom } from "./connection.ts";
import { type CopyFile, csvToFiles } from "./copy.ts";
import { begin, GIVE_WAY, hasOpenWriter, replacedTables, securedTables } from "./transaction.ts";
import { type PostgresType, postgresType, type TypeEntry } from "./types.ts";

const LOCK_NOT_AVAILABLE = "55P03";

const dialect: DatabaseDialect = {
  quoteName,
  literal: (axis, point) =>
    axis.type === "number" ? formatPoint(axis, point) : `${axis.type} ${quoteText(formatPoint(axis, point))}`,
  ends: (value) => [`min(${value})`, `max(${value})`],
  hash: (value) => `hashtext(${value}::text)`,
  pointOf: parsePoint,
  now: (type) => `clock_timestamp()::${type}`,
};

async function lookUpType(connection: Connection, oid: number): Promise<TypeEntry> {
  const { rows } = await connection.query(`
    SELECT json_build_object(
      'name', typname, 'builtIn', typnamespace = 'pg_catalog'::regnamespace,
      'base', CASE WHEN typtype = 'd' THEN json_build_object('oid', typbasetype::int8, 'modifier', typtypmod) END,
      'element', CASE WHEN typinput = 'array_in'::regproc THEN typelem::int8 END)
    FROM pg_catalog.pg_type WHERE oid = ${oid}`);
  return JSON.parse(required(rows[0]?.[0], "a type"));
}

/** Free text is quoted, so that no row is an empty line or starts with a byte order mark, which the engine drops. */
function copyStatement(columns: readonly Column<PostgresType>[], source: string): string {
  const values = columns.map(({ name, type }, index) => `${type.send(`source.${quoteName(name)}`)} AS c${index}`);
  const quoted = columns.flatMap(({ type }, index) => (type.freeText ? [`c${index}`] : []));
  const quoting = quoted.length > 0 ? `, FORCE_QUOTE (${quoted.join(", ")})` : "";
  return `COPY (SELECT ${values.join(", ")} ${source}) TO STDOUT (FORMAT csv, NULL 'NULL'${quoting})`;
}

function readCsv(columns: readonly Column<PostgresType>[], { path, bytes }: CopyFile): string {
  const types = columns.map(({ type }, index) => `c${index}: '${type.sentAs}'`);
  const size = bytes + 1024;
  return `read_csv(${quotePaths([path])}, columns = {${types.join(", ")}}, auto_detect = false, header = false,
    delim = ',', quote = '"', escape = '"', new_line = '\\n', nullstr = 'NULL', allow_quoted_nulls = false,
    max_line_size = ${size}, buffer_size = ${size}, parallel = false, hive_partitioning = false)`;
}

/** Every statement, on every connection, sees one snapshot: its own, or one that was `exported`. */
export async function openPostgres(
  uri: string,
  run: Services,
  settings: ReadSettings,
  caution: Caution,
  exported?: string,
): Promise<Database<PostgresType>> {
  const { section } = settings;
  const { connect, close } = connections(uri, settings, run.signal);
  const limit = caution.oneReader ? 1 : Math.min(settings.numPartitions ?? 1, MAX_READERS);
  let snapshot: string | undefined;
  let first: Connection;
  try {
    first = await connect();
    await begin(first, uri, settings, { lockFirst: caution.lockFirst, snapshot: exported, waits: true });
    if (limit > 1) snapshot = required((await first.query("SELECT pg_export_snapshot()")).rows[0]?.[0], "a snapshot");
  } catch (error) {
    await close();
    throw error;
  }

  let tellsOfShortage = true;
  const readers = readersFrom(first, limit, async () => {
    try {
      const connection = await connect();
      await begin(connection, uri, settings, { snapshot });
      return connection;
    } catch (error) {
      const reason = messageOf(error instanceof Error ? (error.cause ?? error) : error);
      if (tellsOfShortage) run.notice(`${section} reads its parts on fewer connections, as one failed: ${reason}.`);
      tellsOfShortage = false;
      return undefined;
    }
  });
  const types = new Map<number, TypeEntry>();
  const policies = new Map<string, string>();

  async function lookUp(oid: number): Promise<TypeEntry> {
    const entry = types.get(oid) ?? (await lookUpType(first, oid));
    types.set(oid, entry);
    return entry;
  }

  async function expectSameTables(connection: Connection): Promise<void> {
    const replaced = await replacedTables(connection);
    if (replaced.length === 0) return;
    throw new DisturbedError(`${replaced.join(", ")} was truncated or replaced while ${section} was read`, {
      ...caution,
      lockFirst: [...new Set([...(caution.lockFirst ?? []), ...replaced])],
    });
  }

  async function queryFirst(sql: string): ReturnType<Connection["query"]> {
    const result = await first.query(sql);
    await expectSameTables(first);
    return result;
  }

  async function* copy(
    connection: Connection,
    columns: readonly Column<PostgresType>[],
    source: string,
  ): AsyncGenerator<Piece> {
    const { chunks, rowCount } = connection.copy(copyStatement(columns, source));
    let arrived = 0;
    for await (const file of csvToFiles(chunks, settings.fetchSize, () => run.scratchPath(".csv"))) {
      arrived += file.rows;
      const expectRows = (read: number): void => expectCount(file.rows, read);
      yield { path: file.path, bytes: file.bytes, relation: readCsv(columns, file), expectRows };
    }
    await expectSameTables(connection);
    expectCount(rowCount(), arrived);
    for (const [table, text] of await securedTables(connection)) policies.set(table, text);
  }

  return {
    dialect,
    async describe(select) {
      const { fields } = await queryFirst(`SELECT * FROM (${select}) AS source LIMIT 0`);
      const columns: Column<PostgresType>[] = [];
      for (const { name, dataTypeID, dataTypeModifier, tableID, columnID } of fields) {
        const type = await postgresType(dataTypeID, dataTypeModifier, lookUp);
        columns.push({ name, type, origin: { table: tableID, column: columnID } });
      }
      return columns;
    },
    firstRow: async (select) => (await queryFirst(select)).rows[0],
    async *fetch(columns, source): AsyncGenerator<Piece> {
      const connection = await readers.take();
      try {
        if (limit > 1 && connection === first) await first.query(GIVE_WAY);
        yield* copy(connection, columns, source);
      } catch (error) {
        if (limit === 1 || !(error instanceof Scd2Error) || codeOf(error.cause) !== LOCK_NOT_AVAILABLE) throw error;
        throw new DisturbedError(`${section} gave way to a lock on what it reads`, { ...caution, oneReader: true });
      }
      readers.giveBack(connection);
    },
    hasOpenWriter: () => hasOpenWriter(first),
    rowPolicies: () => policies,
    close() {
      tellsOfShortage = false;
      return close();
    },
  };
}

function expectCount(sent: number, read: number): void {
  if (sent !== read) throw new Scd2Error("internal", `Postgres sent ${sent} rows, but ${read} were read.`);
}
