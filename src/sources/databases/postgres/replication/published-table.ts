// What Postgres's catalog says of a replicated table, and whether its log can keep a history right.
import { createHash } from "node:crypto";
import { quoteLiteral } from "../../../../catalog/postgres-client.ts";
import { quoteName } from "../../../../engine/sql.ts";
import { required, Scd2Error } from "../../../../errors.ts";
import { DEFAULT_COLUMNS, findColumn } from "../../../../history/settings.ts";
import type { ReadSettings } from "../../../../options/pull.ts";
import type { Relation } from "../../relation.ts";

export interface Attribute {
  readonly number: number;
  readonly name: string;
  readonly type: number;
  readonly modifier: number;
  /** SQL for its type, or its domain's base type, with no length or scale to cut a value to. */
  readonly plainType: string;
  /** A COLLATE clause, or nothing. */
  readonly collation: string;
  /** SQL over the other columns, if it is generated. */
  readonly generated: string | null;
  /** Changes with its definition. */
  readonly version: string;
}

/** The table, or one of its partitions. */
interface Member {
  readonly name: string;
  readonly kind: string;
  readonly isLogged: boolean;
  readonly isFull: boolean;
  /** The columns of its replica identity's index. */
  readonly identity: readonly string[] | null;
  /** Changes when a partition is attached or truncated. */
  readonly version: string | null;
}

interface Entry {
  readonly oid: number;
  /** With its schema, quoted. */
  readonly name: string;
  readonly bareName: string;
  readonly isSecured: boolean;
  readonly hasHeirs: boolean;
  /** The highest number that a column has had. */
  readonly width: number;
  readonly monetary: string;
  readonly attributes: readonly Attribute[];
  readonly members: readonly Member[];
  /** The columns of each unique index that holds after every row's change. */
  readonly uniques: readonly (readonly string[])[];
  readonly primaryKey: readonly string[] | null;
  readonly publication: { readonly isWhole: boolean; readonly viaRoot: boolean; readonly version: string } | null;
  /** A row of `pg_publication_tables`. The last two came with Postgres 15. */
  readonly published: { readonly attnames?: readonly string[]; readonly rowfilter?: string | null } | null;
}

export interface PublishedTable extends Pick<Entry, "oid" | "name" | "bareName" | "width" | "monetary"> {
  readonly publication: string;
  /** Those that the pull may read. */
  readonly attributes: readonly Attribute[];
  /** The names of all that are not generated, in order. */
  readonly storedNames: readonly string[];
  /** The names of the history's key, in the source. */
  readonly key: readonly string[];
  /** The same, as the pull names them. */
  readonly keyNames: readonly string[];
  /** The publication's condition on rows. */
  readonly rowFilter: string | undefined;
  /** What needs every column of the old and the new row, if anything does. */
  readonly wholeRowsFor: string | undefined;
  /** Differs after anything that may have changed rows without a trace in the log. */
  readonly shape: string;
}

export interface Following {
  readonly publication: string;
  /** Undefined if neither the history nor the settings have one. */
  readonly key: readonly string[] | undefined;
  /** The load's own SQL over the rows, by its key in the settings. */
  readonly loadSql: Readonly<Record<string, unknown>>;
  /** Whatever else decides which columns the history gets. One that it gains has no values for the unchanged rows. */
  readonly storing: readonly unknown[];
}

const TABLE_NAME = /^(?:(?:[\p{L}\p{N}_$]+|(?:"[^"]*")+)(?:\.(?!$)|$)){1,2}$/u;

const INDEX_COLUMNS = `ARRAY(SELECT attname FROM pg_catalog.pg_attribute
  WHERE attrelid = indrelid AND attnum = ANY (indkey[0:indnkeyatts - 1]))`;

const ATTRIBUTES = `SELECT json_agg(json_build_object(
    'number', attnum, 'name', attname, 'type', atttypid::int8, 'modifier', atttypmod,
    'plainType', format_type(base.oid, -1),
    'collation', CASE WHEN attcollation = 0 THEN '' ELSE 'COLLATE ' || attcollation::regcollation END,
    'generated', (SELECT format('CAST(%s AS %s)', pg_get_expr(adbin, adrelid), format_type(atttypid, atttypmod))
      FROM pg_catalog.pg_attrdef WHERE adrelid = attrelid AND adnum = attnum AND attgenerated <> ''),
    'version', concat(attribute.xmin, ARRAY(
      SELECT enumlabel FROM pg_catalog.pg_enum WHERE enumtypid IN (base.oid, base.typelem) ORDER BY oid))
  ) ORDER BY attnum)
  FROM pg_catalog.pg_attribute AS attribute, LATERAL (
    WITH RECURSIVE line AS (
      SELECT oid, typbasetype, typelem FROM pg_catalog.pg_type WHERE oid = atttypid
      UNION ALL SELECT next.oid, next.typbasetype, next.typelem
      FROM line JOIN pg_catalog.pg_type AS next ON next.oid = line.typbasetype)
    SELECT * FROM line WHERE typbasetype = 0) AS base
  WHERE attrelid = class.oid AND attnum > 0 AND NOT attisdropped`;

const MEMBERS = `SELECT json_agg(json_build_object(
    'name', format('%s.%I', member.relnamespace::regnamespace, member.relname), 'kind', member.relkind,
    'isLogged', member.relpersistence = 'p', 'isFull', member.relreplident = 'f',
    'identity', (SELECT ${INDEX_COLUMNS} FROM pg_catalog.pg_index WHERE indrelid = member.oid AND indimmediate
      AND CASE member.relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END),
    'version', (SELECT concat_ws(' ', inhrelid, xmin, member.relfilenode) FROM pg_catalog.pg_inherits
      WHERE inhrelid = member.oid AND member.oid <> class.oid)
  ) ORDER BY member.oid)
  FROM pg_catalog.pg_class AS member
  WHERE member.oid = class.oid OR member.oid IN (SELECT relid FROM pg_partition_tree(class.oid) WHERE isleaf)`;

/** A table that leaves a publication and comes back has a new row there. */
const PUBLICATION = `json_build_object(
  'isWhole', pubinsert AND pubupdate AND pubdelete AND pubtruncate, 'viaRoot', pubviaroot,
  'version', concat_ws(' ', publication.oid, publication.xmin,
    (SELECT oid FROM pg_catalog.pg_publication_rel WHERE prpubid = publication.oid AND prrelid = class.oid),
    ARRAY(SELECT objid FROM pg_catalog.pg_depend WHERE refobjid = publication.oid
      AND classid = to_regclass('pg_catalog.pg_publication_namespace') ORDER BY objid)))`;

function selectEntry(from: string, publication: string): string {
  const named = `pubname = ${quoteLiteral(publication)}`;
  return `SELECT json_build_object(
      'oid', class.oid::int8, 'name', format('%I.%I', nspname, relname), 'bareName', relname, 'width', relnatts,
      'isSecured', row_security_active(class.oid), 'monetary', current_setting('lc_monetary'),
      'hasHeirs', relkind = 'r' AND EXISTS (SELECT FROM pg_catalog.pg_inherits WHERE inhparent = class.oid),
      'attributes', (${ATTRIBUTES}), 'members', (${MEMBERS}),
      'uniques', (SELECT coalesce(json_agg(${INDEX_COLUMNS}), '[]') FROM pg_catalog.pg_index WHERE indrelid = class.oid
        AND indisunique AND indimmediate AND indisvalid AND indpred IS NULL AND indexprs IS NULL),
      'primaryKey', (SELECT ${INDEX_COLUMNS} FROM pg_catalog.pg_index WHERE indrelid = class.oid AND indisprimary),
      'publication', (SELECT ${PUBLICATION} FROM pg_catalog.pg_publication AS publication WHERE ${named}),
      'published', (SELECT to_json(listed) FROM pg_catalog.pg_publication_tables AS listed
        WHERE ${named} AND schemaname = nspname AND tablename = relname))
    FROM pg_catalog.pg_class AS class JOIN pg_catalog.pg_namespace AS space ON space.oid = relnamespace
    WHERE class.oid = to_regclass(${quoteLiteral(from)}) AND relkind IN ('r', 'p')`;
}

const unfit = (message: string): Scd2Error => new Scd2Error("usage", message);

function checkTable({ name, members, hasHeirs, isSecured }: Entry, section: string): void {
  const unlogged = members.find(({ kind, isLogged }) => kind === "f" || !isLogged);
  if (unlogged) throw unfit(`Changes to ${unlogged.name} are not in Postgres's log. Give ${section} another strategy.`);
  if (hasHeirs) {
    throw unfit(
      `Other tables inherit from ${name}, and their changes are not its own. Give ${section} another strategy.`,
    );
  }
  if (isSecured) {
    throw unfit(
      `Row-level security on ${name} hides rows from the copy of ${section}, but not from the log. ` +
        "Give the user BYPASSRLS, and pick rows with where.",
    );
  }
}

function checkPublication({ name, members, publication, published }: Entry, given: string): void {
  const quoted = /^[a-z_][a-z\d_]*$/.test(given) ? given : quoteName(given);
  const isPartitioned = members.some(({ kind }) => kind === "p");
  const viaRoot = "(publish_via_partition_root = true)";
  const [problem, statement] = !publication
    ? ["does not exist", `CREATE PUBLICATION ${quoted} FOR TABLE ${name}${isPartitioned ? ` WITH ${viaRoot}` : ""}`]
    : isPartitioned && !publication.viaRoot
      ? [`does not send changes of partitions as those of ${name}`, `ALTER PUBLICATION ${quoted} SET ${viaRoot}`]
      : !published
        ? [`lacks ${name}`, `ALTER PUBLICATION ${quoted} ADD TABLE ${name}`]
        : !publication.isWhole
          ? ["omits some changes", `ALTER PUBLICATION ${quoted} SET (publish = 'insert, update, delete, truncate')`]
          : [];
  if (problem) throw unfit(`The publication ${quoted} ${problem}. Name another, or run in Postgres: ${statement}`);
}

/** Otherwise a delete would not say which key it ends, or one row's delete could end another's key. */
function checkKey({ name, members, uniques }: Entry, key: readonly string[], wholeRowsFor: string | undefined): void {
  const list = key.map(quoteName).join(", ");
  if (!uniques.some((columns) => columns.every((column) => key.includes(column)))) {
    throw unfit(
      `Nothing keeps the key (${list}) unique in ${name} after each change. Set key to its primary key, ` +
        `or run in Postgres: CREATE UNIQUE INDEX ON ${name} (${list})`,
    );
  }
  const lacking = members.filter(
    ({ isFull, identity }) => !isFull && (wholeRowsFor || !key.every((column) => identity?.includes(column))),
  );
  if (lacking.length === 0) return;
  const need = wholeRowsFor ? `whole rows, which ${wholeRowsFor} needs` : `the key (${list}) of a deleted row`;
  const statements = lacking.map((member) => `ALTER TABLE ${member.name} REPLICA IDENTITY FULL`);
  throw unfit(`The log of ${name} does not hold ${need}. Run in Postgres: ${statements.join("; ")}`);
}

/** The primary key, if the pull reads all of it. */
function defaultKey(
  { primaryKey }: Entry,
  sources: readonly { name: string; attribute?: Attribute }[],
): readonly string[] {
  const names = primaryKey?.flatMap(
    (column) => sources.find(({ attribute }) => attribute?.name === column)?.name ?? [],
  );
  return names && names.length === primaryKey?.length ? names : DEFAULT_COLUMNS.key;
}

/** Refuses a table whose history the log could not keep right. */
export async function publishedTable(
  { database, columns }: Relation,
  settings: ReadSettings,
  { publication, key: given, loadSql, storing }: Following,
): Promise<PublishedTable> {
  const { section, from, where } = settings;
  const [json] = (TABLE_NAME.test(from) && (await database.firstRow(selectEntry(from, publication)))) || [];
  if (!json) throw unfit(`${section} from must be a table's name for replication. A view or a query has no log.`);
  const entry: Entry = JSON.parse(json);
  checkTable(entry, section);
  checkPublication(entry, publication);
  const { attnames, rowfilter } = required(entry.published, "a published table");

  const sources = columns.map(({ name, origin }) => ({
    name,
    attribute: entry.attributes.find(({ number }) => origin?.table === entry.oid && origin.column === number),
  }));
  const keyNames = given ?? defaultKey(entry, sources);
  const key = keyNames.map((name) => {
    const attribute = findColumn(sources, name)?.attribute;
    if (attribute && !attribute.generated) return attribute.name;
    throw unfit(
      `The key "${name}" of ${section} is no stored column of ${entry.name}. Set key to its primary key, ` +
        "which columns may rename but not compute.",
    );
  });
  const generated = sources.find(({ attribute }) => attribute?.generated);
  const computes = sources.some(({ attribute }) => !attribute);
  const [wholeRowsFor] = [
    ...Object.entries({ where, ...loadSql }).flatMap(([name, sql]) => (sql === undefined ? [] : `${section} ${name}`)),
    ...(computes ? [`an expression in ${section} columns`] : []),
    ...(generated ? [`the generated column "${generated.name}"`] : []),
  ];
  const mayReadAny = computes || generated || where !== undefined;
  const attributes = entry.attributes.filter(
    (each) => mayReadAny || sources.some(({ attribute }) => attribute === each),
  );
  const omitted = attributes.find(({ name, generated }) => !generated && attnames && !attnames.includes(name));
  if (omitted) {
    throw unfit(
      `The publication ${publication} omits the column "${omitted.name}" of ${entry.name}. ` +
        `Publish it, or list only published columns in ${section} columns, with no expression and no where.`,
    );
  }
  checkKey(entry, key, wholeRowsFor);

  const versions = [...attributes, ...entry.members, entry.publication].map((each) => each?.version);
  const traits = [
    versions,
    attributes.map(({ name }) => name),
    rowfilter,
    settings.columns,
    where,
    loadSql,
    ...storing,
  ];
  const shape = createHash("sha256").update(JSON.stringify(traits)).digest("base64url").slice(0, 12);
  const storedNames = entry.attributes.flatMap(({ name, generated }) => (generated ? [] : name));
  return {
    ...entry,
    publication,
    attributes,
    storedNames,
    key,
    keyNames,
    rowFilter: rowfilter ?? undefined,
    wholeRowsFor,
    shape,
  };
}
