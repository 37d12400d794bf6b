// `--where`: which of a source's rows count.

import { sumOf } from "../collections.ts";
import type { Engine } from "../engine/engine.ts";
import { countRows } from "../engine/session.ts";
import { Scd2Error } from "../errors.ts";
import type { Source } from "./open.ts";
import { blaming, listItems } from "./user-sql.ts";

/** SQL, never NULL. Refuses anything but one expression. */
export function whereCondition(where: string): string {
  const [condition = [], another] = listItems(where, "--where");
  if (another) throw new Scd2Error("usage", "--where is one condition. Join its parts with AND or OR.");
  return `((${condition.join("")}) IS TRUE)`;
}

/** The rows that meet the condition, under their own files and numbers. */
export async function filterSource(engine: Engine, source: Source, where: string | undefined): Promise<Source> {
  if (where === undefined) return source;
  const condition = whereCondition(where);
  const relations = source.relations.map((relation) => ({
    ...relation,
    select: `SELECT * FROM (${relation.select}) WHERE ${condition}`,
  }));
  const counts: number[] = [];
  for (const { select, location } of relations) {
    const blame = blaming("--where", "a SQL condition", location);
    await engine.verify(select).catch(blame);
    counts.push(await engine.namingDamage(source.files, () => countRows(engine, `(${select})`)).catch(blame));
  }
  return { ...source, relations, rows: sumOf(counts, (count) => count) };
}
