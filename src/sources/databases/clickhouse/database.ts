import { quotePaths, RESERVED_PREFIX } from "../../../engine/sql.ts";
import { messageOf, Scd2Error } from "../../../errors.ts";
import type { ReadSettings } from "../../../options/pull.ts";
import { formatPoint, parsePoint } from "../axis.ts";
import type { Services } from "../connector.ts";
import { type Column, type Database, type DatabaseDialect, MISFIT, misfitIn, type Piece } from "../database.ts";
import { connect } from "./connection.ts";
import type { Endpoint } from "./endpoint.ts";
import { readProfile } from "./profile.ts";
import type { Failures, Session } from "./session.ts";
import { clickHouseName } from "./sql.ts";
import { type ClickHouseType, clickHouseType } from "./types.ts";

const dialect: DatabaseDialect = {
  quoteName: clickHouseName,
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

const REMEDIES: Failures["remedies"] = [
  [/^(497|291) /, "usage", "Grant the user SELECT on what it reads"],
  [/^81 /, "usage", "Correct the database in uri or from"],
  [/^(159|160) /, "service", "Raise query_timeout if it ran out, or read in smaller steps"],
  [/^(202|241) /, "service", "Lower num_partitions or fetch_size, or read in smaller steps"],
  [/^(6|27|38|41|69|70|72|153|349|376|395|407) /, "refused", "Correct the data, or the expression in columns or where"],
  [
    /^(10|16|36|42|43|44|46|47|53|59|60|62|115|164|179|184|215|386|452) /,
    "usage",
    "Check from, columns, where, hwm, partition_column and session_init",
  ],
  [/^73 /, "usage", "Upgrade ClickHouse to a version that writes Parquet"],
];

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
  const failures = {
    action: `read ${settings.section} from ${settings.address.label}`,
    address: "uri",
    remedies: REMEDIES,
  };
  // A session runs one statement at a time, and the server forgets an idle one in silence. So each has its own.
  const { session: newSession, close } = await connect(endpoint, failures, settings, run.signal);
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
    close,
  };
}
