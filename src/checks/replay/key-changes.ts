import { countRows } from "../../engine/session.ts";
import { keptName, statementColumns } from "./statements.ts";
import { type Replay, withLine } from "./timeline.ts";

/**
 * The statements, where a record whose key changed has its old key's values in the columns that it keeps. The old key
 * may have got them in the same way, so they are handed on until nothing changes.
 */
export async function withMovedValues(replay: Replay, statements: string): Promise<string> {
  const { audit, plan, kept } = replay;
  const { engine } = audit.run;
  const { key, history } = audit.columns;
  if (!plan.hasKeyChanges || kept.length === 0) return statements;

  const keys = history.key.map(({ name }) => name);
  const position = ["happened", ...plan.order.map(({ name }) => name)];
  const same = (names: readonly string[], one: string, other: string): string =>
    names.map((name) => `${one}.${name} IS NOT DISTINCT FROM ${other}.${name}`).join(" AND ");
  const keeps = kept.map((field) => `w.${keptName(field)}`).join(" OR ");
  const { name: leaving } = await engine.keep(`
    SELECT * FROM (
      SELECT *, count(*) OVER (PARTITION BY ${position.join(", ")}) AS rivals
      FROM (SELECT DISTINCT ${key}, ${position.join(", ")} FROM ${statements} WHERE act = 'delete' AND is_event)
    ) AS d
    WHERE rivals = 1 AND EXISTS (SELECT 1 FROM ${statements} AS w WHERE ${same(position, "w", "d")} AND (${keeps}))`);
  if ((await countRows(engine, leaving)) === 0) return statements;

  const { name: ofOldKeys } = await engine.keep(
    `SELECT * FROM ${statements} AS s WHERE EXISTS (SELECT 1 FROM ${leaving} AS d WHERE ${same(keys, "s", "d")})`,
  );
  const patched = (rows: string, handed: string | undefined): string => {
    if (handed === undefined) return rows;
    const changed = new Map(
      kept.flatMap((field) => [
        [field.name, `if(s.${keptName(field)} AND h.found, h.${field.name}, s.${field.name})`],
        [keptName(field), `s.${keptName(field)} AND h.found IS NULL`],
      ]),
    );
    const list = [...statementColumns(audit, plan).keys()].map(
      (name) => `${changed.get(name) ?? `s.${name}`} AS ${name}`,
    );
    return `(SELECT ${list.join(", ")} FROM ${rows} AS s LEFT JOIN ${handed} AS h ON ${same(position, "s", "h")})`;
  };
  const before = kept.map(({ name }) => `lag(${name}) OVER (PARTITION BY ${key} ORDER BY n) AS ${name}`);
  for (let handed: string | undefined; ; ) {
    const { name: next } = await engine.keep(`${withLine(replay, patched(ofOldKeys, handed))}
      SELECT ${[...position, ...kept.map(({ name }) => name)].join(", ")}, true AS found
      FROM (SELECT ${key}, act, ${position.join(", ")}, ${before.join(", ")} FROM line) AS l
      WHERE act = 'delete' AND EXISTS (SELECT 1 FROM ${leaving} AS d WHERE ${same([...keys, ...position], "l", "d")})`);
    const isSettled =
      handed && (await countRows(engine, `(SELECT * FROM ${next} EXCEPT SELECT * FROM ${handed})`)) === 0;
    if (isSettled) return patched(statements, next);
    handed = next;
  }
}
