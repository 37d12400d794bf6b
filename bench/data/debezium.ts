// Debezium's records for a Postgres table of clients, and the history that they make.
import { quoteText } from "../../src/engine/sql.ts";
import { OPEN_END } from "./digest.ts";

const CHANGES_A_KEY = 4;
const FIRST_MICROS = 1_767_225_600_000_000n;

export const TYPES =
  "id=long,name=string,balance=decimal(12,2),born=date,seen=timestamp,changed=timestamptz,note=string";

const field = (name: string, type: string, logical?: string, parameters?: object): object => ({
  type,
  optional: true,
  ...(logical && { name: logical, version: 1, parameters }),
  field: name,
});
const fields = (type: string, names: string): object[] => names.split(" ").map((name) => field(name, type));
const struct = (name: string, members: object[]): object => ({
  ...field(name, "struct", `shop.${name}`),
  fields: members,
});

const ROW = [
  field("id", "int64"),
  field("name", "string"),
  field("balance", "bytes", "org.apache.kafka.connect.data.Decimal", { scale: "2", "connect.decimal.precision": "12" }),
  field("born", "int32", "io.debezium.time.Date"),
  field("seen", "int64", "io.debezium.time.MicroTimestamp"),
  field("changed", "string", "io.debezium.time.ZonedTimestamp"),
  field("note", "string"),
];

const SCHEMA = JSON.stringify({
  type: "struct",
  fields: [
    struct("before", ROW),
    struct("after", ROW),
    struct("source", [
      ...fields("string", "version connector name snapshot db sequence schema table origin"),
      ...fields("int64", "ts_ms ts_us ts_ns txId lsn xmin origin_lsn"),
    ]),
    struct("transaction", [field("id", "string"), ...fields("int64", "total_order data_collection_order")]),
    field("op", "string"),
    ...fields("int64", "ts_ms ts_us ts_ns"),
  ],
});

/** Each key is created and then changed three times. One change in 10 leaves `note` untouched; one key in 25 ends deleted. */
function changes(rows: number): string {
  const keys = Math.ceil(rows / CHANGES_A_KEY);
  return `SELECT i, i % ${keys} AS id, 'client ' || i AS name, CAST(hash(i) % 8000000 AS BIGINT) AS cents,
      CAST(id * 7 % 20000 AS INTEGER) AS born, ${FIRST_MICROS} + i * 1000 AS micros, md5(CAST(id AS VARCHAR)) AS note,
      CASE WHEN i < ${keys} THEN 'c' WHEN i >= ${keys * (CHANGES_A_KEY - 1)} AND id % 25 = 0 THEN 'd' ELSE 'u' END AS op,
      op = 'u' AND hash(i) % 10 = 0 AS is_untouched
    FROM range(${rows}) AS numbers(i)`;
}

/** A statement that writes the records as JSON lines. */
export function copyRecords(rows: number, withSchemas: boolean, path: string): string {
  const image = `{id: id, name: name, balance: to_base64(unhex(printf('%06x', cents))), born: born, seen: micros,
    changed: strftime(make_timestamp(micros), '%Y-%m-%dT%H:%M:%S.%fZ'),
    note: if(is_untouched, '__debezium_unavailable_value', note)}`;
  const key = "{id: id, name: NULL, balance: NULL, born: NULL, seen: NULL, changed: NULL, note: NULL}";
  const source = `{version: '3.7.1.Final', connector: 'postgresql', name: 'shop', ts_ms: micros // 1000, snapshot: 'false',
    db: 'shop', sequence: format('["{}","{}"]', lsn - 48, lsn), ts_us: micros, ts_ns: micros * 1000, "schema": 'public',
    "table": 'clients', txId: i + 700, lsn: lsn, xmin: NULL, origin: NULL, origin_lsn: NULL}`;
  const records = `SELECT if(op = 'd', ${key}, NULL) AS before, if(op = 'd', NULL, ${image}) AS after, ${source} AS source,
      NULL AS "transaction", op, micros // 1000 + 300 AS ts_ms, micros + 300000 AS ts_us, ts_us * 1000 AS ts_ns
    FROM (SELECT *, 22000000 + i * 200 AS lsn FROM (${changes(rows)}))`;
  const wrapped = `SELECT CAST(${quoteText(SCHEMA)} AS JSON) AS "schema", payload FROM (${records}) AS payload`;
  return `COPY (${withSchemas ? wrapped : records}) TO ${quoteText(path)} (FORMAT json)`;
}

/** The versions. Only the open ones have their ends. */
export function versions(rows: number): string {
  return `(SELECT id, name, CAST(cents * 0.01 AS DECIMAL(12, 2)) AS balance, DATE '1970-01-01' + born AS born,
      make_timestamp(micros) AS seen, make_timestamptz(micros) AS changed, note, make_timestamptz(micros) AS eff_from_dt,
      if(i + ${Math.ceil(rows / CHANGES_A_KEY)} >= ${rows}, ${OPEN_END}, NULL) AS eff_to_dt
    FROM (${changes(rows)}) WHERE op <> 'd')`;
}
