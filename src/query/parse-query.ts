import type { Session } from "../engine/session.ts";
import { quoteText } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";

/** Table functions that only compute. The rest read files, run other SQL or change the engine. */
const HARMLESS_FUNCTIONS = new Set(["generate_series", "json_each", "json_tree", "range", "unnest"]);

export interface ParsedQuery {
  /** Fit to stand in parentheses. */
  readonly text: string;
  /** The parts of each table name as written, without those of the query's own WITH clauses. */
  readonly references: readonly (readonly string[])[];
}

/** The engine's syntax tree, as far as it is looked at here. */
interface TreeNode {
  readonly type?: unknown;
  readonly catalog_name?: string;
  readonly schema_name?: string;
  readonly table_name?: string;
  readonly query?: unknown;
  readonly function?: { readonly function_name?: string };
  readonly cte_name?: string;
  readonly cte_map?: { readonly map: readonly { readonly key: string; readonly value: unknown }[] };
}

interface Parse {
  readonly statements?: readonly unknown[];
  readonly error_type?: string;
  readonly error_message?: string;
  /** In code points. */
  readonly position?: string;
}

export async function parseQuery(session: Session, query: string): Promise<ParsedQuery> {
  if (query.includes("\0")) throw new Scd2Error("usage", "The query holds a NUL character. Write chr(0) for it.");
  const alone = await parseMending(session, query, quoteDefault);
  if (alone.parse.error_type === "parser") {
    throw new Scd2Error("usage", `The query is not valid SQL: ${alone.parse.error_message}.`);
  }
  if (alone.parse.statements?.length !== 1) throw notOneSelect();

  // Being one whole statement, it cannot reach out of the parentheses. Only its semicolons are in the way.
  const nested = await parseMending(
    session,
    `SELECT * FROM (\n${alone.text}\n)`,
    (before, rest) => before + rest.replace(/^;/, " "),
  );
  if (nested.parse.statements === undefined) throw notOneSelect();
  return { text: nested.text, references: [...referencesIn(nested.parse.statements, new Set())] };
}

function notOneSelect(): Scd2Error {
  return new Scd2Error(
    "usage",
    "sql is read-only and runs exactly one SELECT. To change a table, load an increment with join.",
  );
}

/** `default` is a reserved word, and also the usual namespace. In an expression the parser trips at the dot after it. */
function quoteDefault(before: string, rest: string): string {
  if (rest.startsWith(".")) return before.replace(/\b(default)\s*$/i, '"$1"') + rest;
  return before + rest.replace(/^default(?=\s*\.)/i, '"$&"');
}

/** Lets `mend` edit the text wherever the parser trips, and so never inside a string, a name or a comment. */
async function parseMending(
  session: Session,
  text: string,
  mend: (before: string, rest: string) => string,
): Promise<{ text: string; parse: Parse }> {
  const { tree } = await session.one<{ tree: string }>(`SELECT json_serialize_sql(${quoteText(text)}) AS tree`);
  const parse: Parse = JSON.parse(tree);
  if (parse.position === undefined) return { text, parse };
  const before = [...text].slice(0, Number(parse.position)).join("");
  const mended = mend(before, text.slice(before.length));
  return mended === text ? { text, parse } : parseMending(session, mended, mend);
}

function* referencesIn(value: unknown, outerNames: ReadonlySet<string>): Iterable<string[]> {
  if (typeof value !== "object" || value === null) return;
  const { cte_map: ownTables, ...node }: TreeNode = value;
  let names = outerNames;
  // Each WITH table is visible to the later ones and to the body: `WITH t AS (FROM t)` reads the catalog's t.
  for (const { key, value: definition } of ownTables?.map ?? []) {
    yield* referencesIn(definition, names);
    names = new Set([...names, key.toLowerCase()]);
  }
  if (node.type === "RECURSIVE_CTE_NODE") names = new Set([...names, String(node.cte_name).toLowerCase()]);
  refuseOtherSources(node);
  if (node.type === "BASE_TABLE") {
    const parts = [node.catalog_name, node.schema_name, node.table_name].filter((part): part is string => !!part);
    const isOwn = names.has(String(node.table_name).toLowerCase()) && (parts.length === 1 || parts[0] === "recurring");
    if (!isOwn) yield parts;
  }
  for (const child of Object.values(node)) yield* referencesIn(child, names);
}

function refuseOtherSources(node: TreeNode): void {
  if (node.type === "SHOW_REF" && !node.query) throw new Scd2Error("usage", "To list the tables, run scd2 tables.");
  const name = String(node.function?.function_name).toLowerCase();
  if (node.type !== "TABLE_FUNCTION" || HARMLESS_FUNCTIONS.has(name)) return;
  throw new Scd2Error(
    "usage",
    `sql reads only the catalog's tables, so ${name}() is not allowed. ` +
      `The table functions it has: ${[...HARMLESS_FUNCTIONS].join(", ")}.`,
  );
}
