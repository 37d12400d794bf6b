// Spark's ORC reader cuts nanoseconds, and moves times by its JVM's zone. What it would change is refused.
import { groupBy, mapInPool } from "../../collections.ts";
import { required, Scd2Error } from "../../errors.ts";
import { SPARK } from "../dialect.ts";
import { type AlikeFiles, type OrcOrigin, SOURCE_FILE, SOURCE_ROW } from "../files.ts";
import type { Shape } from "../footers.ts";
import { quoteName, RESERVED_PREFIX, unionAll } from "../sql.ts";
import type { Cluster } from "./cluster.ts";
import { throwNamingFile } from "./damage.ts";
import { FILE_ORIGIN } from "./statements.ts";

type OrcFile = AlikeFiles["files"][number] & { readonly orc: OrcOrigin };

const [BLOCK, PLACE] = [`${RESERVED_PREFIX}block`, `${RESERVED_PREFIX}place`];
const UTC = /^((Etc\/)?(UTC|GMT)|Z)$/;
const EMBEDDED = "Run this without --engine spark.";

const SPARK_TYPES: Readonly<Record<string, string>> = {
  VARCHAR: "STRING",
  BLOB: "BINARY",
  TIMESTAMP: "TIMESTAMP_NTZ",
  "TIMESTAMP WITH TIME ZONE": "TIMESTAMP_LTZ",
};

const declared = (name: string, type: string): string => `\`${name.replaceAll("`", "``")}\` ${type}`;

function typeOf(shape: Shape): string {
  if (shape.kind === "leaf") return SPARK_TYPES[shape.type] ?? shape.type;
  if (shape.kind === "list") return `ARRAY<${typeOf(shape.element)} >`;
  if (shape.kind === "map") return `MAP<${typeOf(shape.key)}, ${typeOf(shape.value)} >`;
  return `STRUCT<${shape.fields.map((field) => declared(field.name, typeOf(field))).join(", ")} >`;
}

/** Conditions on a value, any of which shows text within it that is not UTF-8. */
function badText(value: string, shape: Shape, depth = 0): string[] {
  const among = (list: string, inner: Shape): string[] =>
    badText(`item${depth}`, inner, depth + 1).map((test) => SPARK.exists(list, `item${depth}`, test));
  if (shape.kind === "list") return among(value, shape.element);
  if (shape.kind === "map")
    return [...among(`map_keys(${value})`, shape.key), ...among(`map_values(${value})`, shape.value)];
  if (shape.kind === "struct")
    return shape.fields.flatMap((field) => badText(`${value}.${quoteName(field.name)}`, field, depth));
  return shape.type === "VARCHAR" ? [`${value} IS NOT NULL AND ${SPARK.utf8(value)} IS NULL`] : [];
}

/** The zone of the executors' JVM, which no session setting changes. */
async function jvmZone(cluster: Cluster): Promise<string> {
  const { zone } = await cluster.one<{ zone: string }>(
    "SELECT java_method('java.time.ZoneId', 'systemDefault') AS zone FROM range(1)",
  );
  return UTC.test(zone) ? "UTC" : zone;
}

async function selectAlike(cluster: Cluster, files: readonly OrcFile[], shapes: readonly Shape[]): Promise<string> {
  const { orc, location } = required(files[0], "a file");
  const columns = orc.columns.map((column, index) => ({ ...column, shape: required(shapes[index], "a column") }));
  const zone = orc.zones ? await jvmZone(cluster) : "UTC";
  if (orc.zones && !orc.zones.includes(zone)) {
    throw new Scd2Error(
      "usage",
      `The times in ${location} were written in ${orc.zones[0]}, and Spark, whose JVM runs in ${zone}, may move them. ${EMBEDDED}`,
    );
  }
  const schema = columns.map(({ name, asText, shape }) => declared(name, asText ? "STRING" : typeOf(shape)));
  const view = await cluster.readOrc(
    files.map((file) => file.location),
    schema.join(", "),
    [
      `${FILE_ORIGIN.location} AS ${SOURCE_FILE}`,
      `_metadata.file_block_start AS ${BLOCK}`,
      `monotonically_increasing_id() AS ${PLACE}`,
    ],
  );

  const doubts = columns.flatMap(({ name, asText, shape }) => {
    const value = quoteName(name);
    const doubt = (what: string, test: string) => ({ name: shape.name, what, test });
    if (!asText) return badText(value, shape).map((test) => doubt("text that is not UTF-8", test));
    return [
      doubt("digits below a microsecond", `${value} RLIKE '[.][0-9]{6}0*[1-9]'`),
      // Java's old and new classes disagree on zones before 1900.
      ...(zone === "UTC" ? [] : [doubt("a time before 1901", `${value} < '1901'`)]),
      // Some writers store those as negative fractions.
      ...(orc.isFromJava
        ? []
        : [doubt("a fraction of a second before 1970", `${value} < '1970' AND ${value} LIKE '%.%'`)]),
    ];
  });
  if (doubts.length > 0) {
    const which = `CASE ${doubts.map(({ test }, index) => `WHEN ${test} THEN ${index}`).join(" ")} END`;
    const [found] = await cluster
      .all<{ file: string; doubt: number }>(
        `SELECT * FROM (SELECT ${SOURCE_FILE} AS file, ${which} AS doubt FROM ${view}) WHERE doubt IS NOT NULL LIMIT 1`,
      )
      .catch(throwNamingFile);
    const { name, what } = doubts[found?.doubt ?? -1] ?? {};
    if (found) {
      throw new Scd2Error(
        "refused",
        `The column "${name}" of ${found.file} holds ${what}, which Spark does not read exactly. ${EMBEDDED}`,
      );
    }
  }

  const values = columns.map(({ name, asText, shape }) => {
    const value = asText && shape.kind === "leaf" ? `CAST(${quoteName(name)} AS ${shape.type})` : quoteName(name);
    return `${value} AS ${quoteName(shape.name)}`;
  });
  // Spark numbers only the rows of Parquet. Unless a statement needs the numbers, it leaves this sort out.
  const row = `CAST(row_number() OVER (PARTITION BY ${SOURCE_FILE} ORDER BY ${BLOCK}, ${PLACE}) AS BIGINT)`;
  return `SELECT ${values.join(", ")}, ${SOURCE_FILE}, ${row} AS ${SOURCE_ROW} FROM ${view}`;
}

/** A SELECT of these columns, `SOURCE_FILE` and `SOURCE_ROW`. */
export async function selectOrc(
  cluster: Cluster,
  files: readonly OrcFile[],
  shapes: readonly Shape[],
): Promise<string> {
  const groups = groupBy(files, ({ orc }) => JSON.stringify({ ...orc, rows: 0 }));
  return unionAll(await mapInPool([...groups.values()], 1, (alike) => selectAlike(cluster, alike, shapes)));
}
