// For feeds whose records are plain rows, with the tool's columns beside the table's.

import type { Engine } from "../../engine/engine.ts";
import { type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../../engine/files.ts";
import type { Shape } from "../../engine/footers.ts";
import { nameList, quoteName } from "../../engine/sql.ts";
import { faultAt, shown } from "../files/text/limits.ts";
import { sameName } from "../hints.ts";
import type { Source } from "../source.ts";

export type Added = readonly [shape: Shape, sql: string];

export function added(name: string, type: "VARCHAR" | "BIGINT", sql: string): Added {
  return [{ kind: "leaf", name, type }, `CAST(${sql} AS ${type})`];
}

/** The relation without the tool's columns, and with those that are made from them. */
export function decoded(relation: RawRelation, toolColumns: readonly string[], made: readonly Added[]): RawRelation {
  const own = relation.columns.filter(({ name }) => !toolColumns.some((each) => sameName(each, name)));
  const values = made.map(([{ name }, sql]) => `${sql} AS ${quoteName(name)}`);
  return {
    ...relation,
    columns: [...own, ...made.map(([shape]) => shape)],
    select: `SELECT ${[...values, nameList([...own, { name: SOURCE_FILE }, { name: SOURCE_ROW }])].join(", ")}
      FROM (${relation.select})`,
  };
}

export interface RecordRule {
  /** SQL: the record is wrong. */
  readonly broken: string;
  /** SQL for the value to show. */
  readonly value: string;
  /** Follows the record's place in the message. */
  problem(value: string): string;
}

/** Refuses the first record that breaks a rule. */
export async function refuseRecords(
  engine: Engine,
  source: Source,
  { select }: RawRelation,
  rules: readonly RecordRule[],
): Promise<void> {
  const first = (of: (rule: RecordRule, index: number) => string): string =>
    `CASE ${rules.map((rule, index) => `WHEN ${rule.broken} THEN ${of(rule, index)}`).join(" ")} END`;
  const [found] = await engine.namingDamage(source.files, () =>
    engine.all<{ file: string; place: bigint; broken: number; shown: string | null }>(`
      SELECT * FROM (SELECT ${SOURCE_FILE} AS file, ${SOURCE_ROW} AS place, ${first((_, index) => `${index}`)} AS broken,
        ${first(({ value }) => `CAST(${value} AS VARCHAR)`)} AS shown FROM (${select}))
      WHERE broken IS NOT NULL ORDER BY 1, 2 LIMIT 1`),
  );
  const rule = found && rules[Number(found.broken)];
  if (!found || !rule) return;
  const isText = source.files.find(({ location }) => location === found.file)?.textFormat === "CSV";
  const problem = rule.problem(found.shown === null ? "NULL" : shown(found.shown));
  throw faultAt(found.file, isText ? "line" : "record", Number(found.place), problem);
}
