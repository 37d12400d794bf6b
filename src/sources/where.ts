// `--where`: which of a source's rows count.

import { mapInPool, sumOf } from "../collections.ts";
import { countWhere, type SqlSession } from "../engine/session.ts";
import { Scd2Error } from "../errors.ts";
import type { Run } from "../run/run.ts";
import { namingRow } from "./failing-row.ts";
import { type Filtered, reshaped, type Source } from "./source.ts";
import { blaming, listItems, withInstants } from "./user-sql.ts";

/** Refuses anything but one expression. */
export function whereTokens(where: string): string[] {
  const [condition = [], another] = listItems(where, "--where");
  if (another) throw new Scd2Error("usage", "--where is one condition. Join its parts with AND or OR.");
  return condition;
}

const asWritten = (where: string): string => `(${whereTokens(where).join("")})`;

/** SQL, never NULL. */
export function whereCondition(where: string): string {
  return `(${asWritten(where)} IS TRUE)`;
}

export function tally(session: SqlSession, select: string, condition: string): Promise<Filtered> {
  return countWhere(session, select, { rows: "true", met: condition, unknown: `(${condition}) IS NULL` });
}

function noticeFiltered(run: Run, counts: readonly Filtered[]): void {
  const [rows, met, unknown] = (["rows", "met", "unknown"] as const).map((name) => sumOf(counts, (each) => each[name]));
  if (met === rows) return;
  const nulls = unknown ? ` It is NULL for ${unknown} of the rest, as when a column that it tests has no value.` : "";
  run.notice(`--where takes ${met} of ${rows} rows.${nulls}`);
}

/** The rows that meet the condition, under their own files and numbers. Text files have been filtered already. */
export async function filterSource(run: Run, source: Source, where: string | undefined): Promise<Source> {
  if (where === undefined) return source;
  const { engine } = run;
  const condition = asWritten(where);
  const converted = new Set(source.files.flatMap(({ location, lastLine }) => (lastLine === undefined ? [] : location)));
  const typed = source.relations.filter(({ location }) => !converted.has(location)).map(withInstants);
  const counts = await mapInPool(typed, 1, (relation) =>
    engine
      .namingDamage(source.files, () => tally(engine, relation.select, condition))
      .catch(namingRow(engine, relation, `count(*) FILTER (WHERE ${condition})`, "--where"))
      .catch(blaming("--where", "a SQL condition", relation.location, relation.columns)),
  );
  noticeFiltered(run, source.textFiltered ? [...counts, source.textFiltered] : counts);
  const result = await reshaped(source, (relation) => {
    if (converted.has(relation.location)) return relation;
    const seen = withInstants(relation);
    return { ...seen, select: `SELECT * FROM (${seen.select}) WHERE ${condition}` };
  });
  return { ...result, rows: source.rows && source.rows - sumOf(counts, ({ rows, met }) => rows - met) };
}
