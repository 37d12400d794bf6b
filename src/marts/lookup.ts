// The lookup is read once for all periods of a run, and kept narrowed to the rows and columns that the mart uses.
import type { Table } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { startPart } from "../engine/context.ts";
import { type Expression, mentionedIn, sqlOf } from "../engine/expressions.ts";
import { asInvalidSetting, countRows, type DuckDb, type Kept } from "../engine/session.ts";
import { nameList, quoteName, RESERVED_PREFIX } from "../engine/sql.ts";
import { selectNothing, sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import { isOpen, openFilter } from "../history/conditions.ts";
import { historyOf, kindOf } from "../history/open.ts";
import { DEFAULT_COLUMNS, findColumn, type History } from "../history/settings.ts";
import { currentSchema } from "../iceberg/metadata.ts";
import type { Field, IcebergType } from "../iceberg/types.ts";
import type { Config } from "../options/config.ts";
import type { Run } from "../run/run.ts";
import { readPull } from "../sources/databases/read-rows.ts";
import { listSource } from "../sources/list.ts";
import { digitsOf, isFloat, typesOf } from "./column-types.ts";
import { type LookupDefinition, type Mart, settingOf, termsOf } from "./definition.ts";
import type { Days } from "./periods.ts";
import { explainingFailure, originOf, type Relation, readFiles, readStored, type Wanted } from "./relation.ts";
import { lastsUntil, VALID_FROM, VALID_TO, validityColumns, versionsDuring } from "./validity.ts";

/** One pair of `lookup_on`, as SQL for each side whose values are equal exactly when the two should meet. */
interface JoinKey {
  /** The helper column that holds it on both sides. */
  readonly column: string;
  readonly label: string;
  readonly fact: string;
  readonly lookup: string;
}

/**
 * The number that a text is the printed form of, or NULL: the engines would also take `007`, `7.0` and `6.6` for 7.
 * Joining on numbers is also much faster than on text.
 */
function numberSpelledBy(text: string, type: IcebergType): string {
  const scale = digitsOf(type)?.scale ?? 0;
  const number = `TRY_CAST(${text} AS ${scale === 0 ? sqlType(type) : `DECIMAL(38,${scale})`})`;
  const printed = `CAST(${number} AS VARCHAR)`;
  const shortest = scale === 0 ? "" : ` OR regexp_replace(${printed}, '[.]?0*$', '') = ${text}`;
  return `CASE WHEN ${printed} = ${text}${shortest} THEN ${number} END`;
}

/** One side's value, made comparable with the other side's type. Undefined if it cannot be, exactly. */
function meeting(value: string, own: IcebergType, other: IcebergType): string | undefined {
  if (isFloat(own) || typeof own !== "string") return undefined;
  if (sqlType(own) === sqlType(other)) return value;
  if (digitsOf(own)) return digitsOf(other) || other === "string" ? value : undefined;
  if (own === "string") return digitsOf(other) ? numberSpelledBy(value, other) : value;
  return other === "string" && (own === "date" || own === "uuid") ? `CAST(${value} AS VARCHAR)` : undefined;
}

export async function joinKeys(
  duckdb: DuckDb,
  martName: string,
  { on }: LookupDefinition,
  fields: { readonly fact: readonly Field[]; readonly lookup: readonly Field[] },
): Promise<JoinKey[]> {
  const setting = settingOf(martName, "lookup_on");
  async function typed(side: "fact" | "lookup", alias: string): Promise<{ sql: string; type: IcebergType }[]> {
    const values = on.map((pair) => sqlOf(pair[side]));
    const select = `SELECT ${values.join(", ")} FROM (${selectNothing(fields[side], false)}) AS ${alias}`;
    const types = await typesOf(duckdb, select, values, `${setting} (the side of the ${alias})`);
    return values.map((sql, index) => ({ sql, type: required(types[index], "a type") }));
  }
  const [facts, lookups] = [await typed("fact", "facts"), await typed("lookup", "lookup")];
  return facts.map((left, index) => {
    const right = required(lookups[index], "a lookup key");
    const fact = meeting(`(${left.sql})`, left.type, right.type);
    const lookup = meeting(`(${right.sql})`, right.type, left.type);
    if (fact && lookup) return { column: `${RESERVED_PREFIX}key${index}`, label: right.sql, fact, lookup };
    throw new Scd2Error(
      "usage",
      `Invalid ${setting}: ${left.sql} is ${sqlType(left.type)} and ${right.sql} is ${sqlType(right.type)}, ` +
        "which cannot meet exactly. Cast them there to an integer, decimal, text or date type.",
    );
  });
}

export interface Lookup {
  readonly definition: LookupDefinition;
  /** The columns of the relation as it was read. */
  readonly sourceFields: readonly Field[];
  readonly keys: readonly JoinKey[];
  /** The columns that `group_by` and `measures` may name. */
  readonly fields: readonly Field[];
  /** Set if the version depends on a time. `rows` then has the validity columns too. */
  readonly history: History | undefined;
  /** Has the keys' columns, never NULL, and `fields`. */
  readonly rows: Kept;
  readonly rowCount: number;
  /** The keys of which one fact could meet several rows. Undefined if there are none. */
  readonly repeatedKeys: Kept | undefined;
  release(): Promise<void>;
}

const RANK = `${RESERVED_PREFIX}rank`;
const NEXT_START = `${RESERVED_PREFIX}next`;

function historyIn(config: Config, table: Table): History | undefined {
  const settings = config.tables.get(formatTableName(table.name));
  const { fields } = currentSchema(table.metadata);
  const validity = [settings?.validFrom ?? DEFAULT_COLUMNS.validFrom, settings?.validTo ?? DEFAULT_COLUMNS.validTo];
  const isHistory =
    kindOf(table.metadata.properties) === "history" || validity.every((name) => findColumn(fields, name));
  return isHistory ? historyOf(config, table, {}).history : undefined;
}

/** The greatest value is the latest, unless the item says ASC. */
function orderTerm(item: Expression): string {
  const direction = /^(asc|desc)$/i.exec(item.at(-1)?.text ?? "")?.[0];
  return `${sqlOf(direction ? item.slice(0, -1) : item)} ${direction ?? "DESC"} NULLS LAST`;
}

/** Rows that tie for the latest and differ all stay, so that a fact which meets them fails, and none is picked by chance. */
function selectPrepared(lookup: Pick<Lookup, "definition" | "keys" | "fields" | "history">, rows: string): string {
  const { definition, keys, fields, history } = lookup;
  const { where, latestBy } = definition;
  const columns = [
    ...keys.map((key) => `${key.lookup} AS ${key.column}`),
    ...(history ? validityColumns(history) : []),
    ...fields.map(({ name }) => quoteName(name)),
  ];
  const from = `FROM (${rows}) AS lookup WHERE ${where ? sqlOf(where) : "true"}`;
  const keyed = keys.map(({ column }) => `${column} IS NOT NULL`).join(" AND ");
  if (latestBy.length === 0) return `SELECT * FROM (SELECT ${columns.join(", ")} ${from}) WHERE ${keyed}`;
  const window = `PARTITION BY ${keys.map((key) => key.lookup).join(", ")} ORDER BY ${latestBy.map(orderTerm).join(", ")}`;
  return `SELECT DISTINCT ${nameList([...keys.map(({ column }) => ({ name: column })), ...fields])}
    FROM (SELECT ${columns.join(", ")}, rank() OVER (${window}) AS ${RANK} ${from}) WHERE ${RANK} = 1 AND ${keyed}`;
}

function selectRepeatedKeys(keys: readonly JoinKey[], history: History | undefined, rows: Kept): string {
  const columns = keys.map(({ column }) => column).join(", ");
  if (!history) return `SELECT ${columns} FROM ${rows.name} GROUP BY ${columns} HAVING count(*) > 1`;
  // Among versions in the order of their starts, any overlap shows between two neighbours.
  return `SELECT DISTINCT ${columns} FROM (
      SELECT ${columns}, ${VALID_TO}, lead(${VALID_FROM}) OVER (PARTITION BY ${columns} ORDER BY ${VALID_FROM}) AS ${NEXT_START}
      FROM ${rows.name}
    ) WHERE ${lastsUntil(history, NEXT_START)}`;
}

async function readLookup(
  run: Run,
  mart: Mart,
  definition: LookupDefinition,
  days: Days,
): Promise<{ relation: Relation; history?: History }> {
  const { on, where, latestBy, at } = definition;
  const uses = mentionedIn([...on.map(({ lookup }) => lookup), where, ...latestBy, ...termsOf(mart)]);
  const wanted: Wanted = { role: "the lookup", uses, options: mart.fileOptions };
  const origin = await originOf(run, definition.origin, run.config.baseDir);
  const history = origin.kind === "table" ? historyIn(run.config, origin.table) : undefined;
  if (!history && at !== undefined && at !== "current") {
    throw new Scd2Error(
      "usage",
      `${settingOf(mart.name, "lookup_at")} = ${at} needs a history, and ${definition.origin} is none. ` +
        "Load it with copy_init, or remove lookup_at.",
    );
  }
  if (!history && at) run.notice(`${definition.origin} is no history, so every row of it counts as current.`);
  if (origin.kind !== "table") {
    const listing =
      origin.kind === "pull"
        ? await readPull(run, origin.name, { keep: uses })
        : await listSource(run.storage, origin.location, `Check ${settingOf(mart.name, "lookup")}.`);
    return { relation: await run.stage("read", () => readFiles(run, listing, wanted)) };
  }
  if (!history) return { relation: await run.stage("read", () => readStored(run.engine, origin.table, wanted, [])) };
  const isTimed = at === "event" || at === "period_end";
  const { filters, condition } = isTimed
    ? versionsDuring(history, days)
    : { filters: [openFilter(history)], condition: isOpen(history) };
  const validity = (isTimed ? [history.validFrom, history.validTo] : [history.validTo]).map(({ name }) => name);
  const withValidity = { ...wanted, uses: (name: string) => uses(name) || validity.includes(name) };
  const stored = await run.stage("read", () => readStored(run.engine, origin.table, withValidity, filters));
  const relation = { ...stored, select: `SELECT * FROM (${stored.select}) WHERE ${condition}` };
  return { relation, history: isTimed ? history : undefined };
}

/** `days` are those of every period of the run. */
export async function prepareLookup(
  run: Run,
  mart: Mart,
  definition: LookupDefinition,
  factFields: readonly Field[],
  days: Days,
): Promise<Lookup> {
  const { relation, history } = await readLookup(run, mart, definition, days);
  const keys = await joinKeys(run.duckdb, mart.name, definition, { fact: factFields, lookup: relation.fields });
  const isShown = mentionedIn(termsOf(mart));
  const shape = { definition, keys, history, fields: relation.fields.filter(({ name }) => isShown(name)) };
  const select = selectPrepared(shape, relation.select);
  const invalid = asInvalidSetting(settingOf(mart.name, "lookup_where or lookup_latest_by"));
  await (await run.duckdb.session())
    .verify(selectPrepared(shape, selectNothing(relation.fields, false)))
    .catch(invalid);
  await run.engine.expectSql(select, `lookup of [mart.${mart.name}]`);

  return run.stage("lookup", async (stage) => {
    const done = startPart(stage);
    const keep = (rows: string): Promise<Kept> => run.engine.keep(rows, { large: true });
    const rows = await explainingFailure(run.engine, relation.suspects, () => keep(select)).finally(relation.release);
    const rowCount = await countRows(run.engine, rows.name);
    const repeated = await keep(selectRepeatedKeys(keys, history, rows));
    const repeatedKeys = (await countRows(run.engine, repeated.name)) > 0 ? repeated : undefined;
    done(definition.origin, rowCount);
    const release = (): Promise<void> => repeated.release().then(() => rows.release());
    return { ...shape, sourceFields: relation.fields, rows, rowCount, repeatedKeys, release };
  });
}
