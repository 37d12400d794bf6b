// Checks the staged records, and finds their table and its columns.

import { groupBy } from "../../../collections.ts";
import type { Session } from "../../../engine/session.ts";
import { quoteText, RESERVED_PREFIX } from "../../../engine/sql.ts";
import { required, type Scd2Error } from "../../../errors.ts";
import type { Run } from "../../../run/run.ts";
import { faultAt, shown } from "../../files/text/limits.ts";
import type { SourceHints } from "../../hints.ts";
import { reject } from "../../rejects.ts";
import { type ConnectField, type Encoding, encodingOf, leafOf } from "./encoding.ts";
import { type LinesFile, refuseRecords, strangeness } from "./lines.ts";

/** Records with one schema, or with none. */
export interface Layout {
  /** A SELECT of its staged changes. */
  readonly select: string;
  /** The file of its first record. */
  readonly location: string;
  /** Without a schema, a column has no encoding. */
  readonly columns: ReadonlyMap<string, Encoding | undefined>;
}

export interface Survey {
  readonly layouts: readonly Layout[];
  /** The place of each file's first record. */
  readonly starts: readonly number[];
  /** The error for a problem of the record at this place. */
  fault(place: bigint, problem: string): Scd2Error;
  /** Throws that error, unless the load takes rejects. */
  reject(place: bigint, problem: string, image: string | null): void;
  /** Whether any change has a whole row, as a delete or a truncate need not. */
  readonly hasRows: boolean;
}

/** Staged records that are alike. */
interface Group {
  readonly file: number;
  readonly first: bigint;
  readonly is_change: boolean;
  readonly is_strange: boolean;
  readonly picked: boolean;
  readonly is_sound: boolean;
  readonly closes: boolean | null;
  readonly table: readonly (string | null)[];
  readonly fields: string | null;
  readonly names: readonly string[] | null;
}

/** `m` is a message that an application wrote to the log. */
const IS_CHANGE = "coalesce(op <> 'm', false)";

const PROBLEMS = {
  "op NOT IN ('r', 'c', 'u', 'd', 't')": "has an op other than r, c, u, d, t and m. Correct it.",
  "position1 IS NULL OR position2 IS NULL":
    "has no place in the log: source.lsn from Postgres, or source.file, pos and row from MySQL. Only these two are read. Give the whole envelope.",
  "micros IS NULL OR abs(micros) > 253402300800000000": "has no commit time in source.ts_ms. Give the whole envelope.",
  "op = 'd' AND NOT coalesce(prefix(image, '{\"'), false)":
    "is a delete with no key in before. Give the source table a primary key or REPLICA IDENTITY FULL.",
  "op <> 't' AND NOT coalesce(prefix(image, '{\"'), false)": "has no row in after. Give the whole envelope.",
};

const TABLE_PARTS = ["db", "schema", "table"];
const SHOWN_TABLES = 10;

const tableName = ({ table }: Group): string => table.filter(Boolean).join(".");

function tablesOf(groups: readonly Group[]): string {
  const names = [...new Set(groups.map(tableName))];
  return names.slice(0, SHOWN_TABLES).join(", ") + (names.length > SHOWN_TABLES ? " and more" : "");
}

function refuseMixedTables(picked: readonly Group[], { fault }: Pick<Survey, "fault">): void {
  const [first] = picked;
  const other = first && picked.find((group) => tableName(group) !== tableName(first));
  if (!first || !other) return;
  const part = first.table.findLastIndex((name, index) => name !== other.table[index]);
  const condition = `source.${TABLE_PARTS[part]} = ${quoteText(first.table[part] ?? "")}`;
  throw fault(
    other.first,
    `is of another table than those before it. The source has ${tablesOf(picked)}. Pick one, as with --where "${condition}".`,
  );
}

function schemaOf(group: Group, { fault }: Pick<Survey, "fault">): Map<string, Encoding> | undefined {
  if (group.fields === null) return undefined;
  const fields: ConnectField[] = JSON.parse(group.fields);
  const isSound = (field: ConnectField | null): boolean => {
    const leaf = typeof field?.field === "string" && leafOf(encodingOf(field));
    return leaf && (leaf.kind !== "decimal" || [leaf.scale, leaf.precision ?? 0].every(Number.isInteger));
  };
  if (!Array.isArray(fields) || !fields.every(isSound)) {
    throw fault(group.first, "has a schema that lacks a column's name or a decimal's scale. Correct it.");
  }
  return new Map(fields.map((field) => [field.field, encodingOf(field)]));
}

function columnsOf(groups: readonly Group[], survey: Pick<Survey, "fault">): Layout["columns"] {
  const schema = schemaOf(required(groups[0], "a record"), survey);
  const columns = new Map<string, Encoding | undefined>(schema);
  const spellings = new Map<string, string>();
  for (const { names, first } of groups) {
    for (const [index, name] of (names ?? []).entries()) {
      const refuse = (problem: string): never => {
        throw survey.fault(first, `has the column ${shown(name)}${problem}`);
      };
      const lower = name.toLowerCase();
      if (schema && !schema.has(name)) refuse(", which its schema lacks. Correct it.");
      if (names?.indexOf(name) !== index) refuse(" twice. Keep one.");
      if ((spellings.get(lower) ?? name) !== name) refuse(", which is also spelt in another letter case. Rename one.");
      if (!/^[^\0]+$/.test(name) || lower.startsWith(RESERVED_PREFIX)) refuse(", which no table can. Rename it.");
      spellings.set(lower, name);
      columns.set(name, schema?.get(name));
    }
  }
  return columns;
}

/** A condition on `after` is NULL for a delete, which then leaves its key open. */
function noticeLeftOut(run: Pick<Run, "notice">, changes: readonly Group[], where: string): void {
  const table = changes.find((group) => group.picked);
  if (!table && changes.length > 0) run.notice(`--where picks no change. The source has ${tablesOf(changes)}.`);
  const isLost = (group: Group): boolean =>
    !group.picked && !!group.closes && (!table || tableName(group) === tableName(table));
  if (/\bafter\b/i.test(where) && changes.some(isLost)) {
    run.notice("--where leaves out deletes or truncates, which have no after. To keep them, add OR op IN ('d', 't').");
  }
}

export async function surveyRecords(
  run: Pick<Run, "notice">,
  session: Session,
  staged: string,
  files: readonly LinesFile[],
  { rejects, options }: SourceHints,
): Promise<Survey> {
  const problems = Object.entries(PROBLEMS).map(([is, problem]) => `WHEN ${is} THEN ${quoteText(problem)}`);
  const problem = `CASE WHEN NOT (picked AND ${IS_CHANGE}) THEN NULL ${problems.join(" ")} END`;
  const groups = await session.all<Group>(`
    SELECT * EXCLUDE (db, "schema", "table"), [db, "schema", "table"] AS "table" FROM (
      SELECT file, ${IS_CHANGE} AS is_change, is_strange, picked, db, "schema", "table", op IN ('d', 't') AS closes,
        fields, ${problem} IS NULL AS is_sound, json_keys(image) AS names, min(place) AS "first"
      FROM (${staged}) GROUP BY ALL) ORDER BY "first"`);
  const byFile = groupBy(groups, ({ file }) => file);
  const starts = files.map((_, file) => Number(byFile.get(file)?.[0]?.first ?? 0));
  const locationOf = (file: number): string => required(files[file], "a file").location;
  function locate(place: bigint): { location: string; place: number } {
    const file = starts.findLastIndex((start, index) => byFile.has(index) && start <= place);
    return { location: locationOf(file), place: Number(place) - (starts[file] ?? 0) + 1 };
  }
  const fault: Survey["fault"] = (at, problem) => faultAt(locate(at).location, "record", locate(at).place, problem);
  const rejectAt: Survey["reject"] = (at, problem, record) =>
    reject(rejects, { ...locate(at), error: fault(at, problem), record });

  // The engine has not seen the other members of a record, and a flattened row may look like a heartbeat.
  const doubtful = [...byFile].filter(
    ([, own]) => own.some((group) => group.is_strange) || own.every((group) => !group.is_change),
  );
  await refuseRecords(
    doubtful.map(([file]) => required(files[file], "a file")),
    strangeness,
  );
  const changes = groups.filter((group) => group.is_change);
  const isSound = groups.every((group) => group.is_sound);
  if (!isSound) {
    const unsound = await session.all<{ place: bigint; problem: string; image: string | null }>(`
      SELECT place, ${problem} AS problem, CAST(image AS VARCHAR) AS image FROM (${staged})
      WHERE problem IS NOT NULL ORDER BY place LIMIT ${(rejects?.max ?? 0) + 1}`);
    for (const each of unsound) rejectAt(each.place, each.problem, each.image);
  }
  const picked = changes.filter((group) => group.picked && group.is_sound);
  refuseMixedTables(picked, { fault });
  if (options?.where !== undefined) noticeLeftOut(run, changes, options.where);

  const bySchema = groupBy(picked, ({ fields }) => fields);
  const layouts = [...bySchema].map(([fields, own]) => {
    const hasSchema = fields === null ? "fields IS NULL" : `fields = ${quoteText(fields)}`;
    return {
      select: `SELECT * FROM (${staged}) WHERE picked AND ${IS_CHANGE} AND ${bySchema.size > 1 ? hasSchema : "true"}
        AND ${isSound ? "true" : `${problem} IS NULL`}`,
      location: locationOf(required(own[0], "a record").file),
      columns: columnsOf(own, { fault }),
    };
  });
  return { layouts, starts, fault, reject: rejectAt, hasRows: picked.some((group) => !group.closes) };
}
