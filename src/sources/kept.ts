// Which values of a partial event stand for the previous ones.

import type { Engine } from "../engine/engine.ts";
import { type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../engine/files.ts";
import type { Shape } from "../engine/footers.ts";
import { StatementError } from "../engine/session.ts";
import { quoteName, quoteText } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import { DEFAULT_COLUMNS, findColumn } from "../history/settings.ts";
import type { LoadDefaults } from "../options/derived.ts";
import { CHANGE_COLUMNS, KEPT } from "./feeds/changes.ts";
import type { SourceHints } from "./hints.ts";
import { reshaped, type Source } from "./source.ts";

const KEPT_ITEM: Shape = { kind: "leaf", name: "element", type: "VARCHAR" };
export const KEPT_SHAPE: Shape = { kind: "list", name: KEPT, element: KEPT_ITEM };

/** Whether any of the source's rows may keep a value. */
export function keepsValues({ relations }: Source, { keepPrevious }: Pick<LoadDefaults, "keepPrevious">): boolean {
  return keepPrevious !== undefined || relations.some(({ columns }) => findColumn(columns, KEPT));
}

/** SQL: the relation's `KEPT` names this column. */
export function isKept({ columns, dialect }: RawRelation, name: string, list: string = KEPT): string {
  if (!findColumn(columns, KEPT)) return "false";
  return `(${dialect.listHas(list, quoteText(name.toLowerCase()))} IS TRUE)`;
}

/** SQL: a value for `KEPT`, of the names whose conditions hold. */
export function keptList(
  { dialect }: Pick<RawRelation, "dialect">,
  conditions: readonly (readonly [string, string])[],
): string {
  const names = conditions
    .filter(([, condition]) => condition !== "false")
    .map(([name, condition]) => `CASE WHEN ${condition} THEN ${quoteText(name.toLowerCase())} END`);
  return dialect.withoutNulls(dialect.list([...names, "CAST(NULL AS VARCHAR)"]));
}

/** SQL: the value is the marker. Undefined if its type cannot spell that. A list holds it as its only element. */
function isMarker({ dialect }: RawRelation, value: string, shape: Shape, marker: string): string | undefined {
  const text = quoteText(marker);
  if (shape.kind === "list") {
    const isText = shape.element.kind === "leaf" && shape.element.type === "VARCHAR";
    return isText ? `${value} = ${dialect.list([text])}` : undefined;
  }
  if (shape.kind !== "leaf") return undefined;
  if (shape.type === "BLOB") return `${value} = unhex('${Buffer.from(marker).toString("hex")}')`;
  if (shape.type === "VARCHAR") return `${value} = ${text}`;
  if (/INT(EGER)?$|^DECIMAL|^DOUBLE$|^FLOAT$/.test(shape.type)) {
    return /^-?\d+(\.\d+)?$/.test(marker) ? `${value} = ${marker}` : undefined;
  }
  const spells = shape.type === "JSON" || (shape.type === "DATE" && /^\d{4}-\d\d-\d\d$/.test(marker));
  return spells ? `CAST(${value} AS VARCHAR) = ${text}` : undefined;
}

/** The source with NULL for each marker, and its column's name in `KEPT`. */
export async function withoutMarkers(source: Source, marker: string | undefined): Promise<Source> {
  if (marker === undefined) return source;
  return reshaped(source, (relation) => {
    const columns = relation.columns.filter(({ name }) => name !== KEPT);
    const marks = columns.map((shape) => {
      const { name } = shape;
      const value = quoteName(name);
      const marked = CHANGE_COLUMNS.includes(name) ? undefined : isMarker(relation, value, shape, marker);
      const before = isKept(relation, name);
      return marked
        ? {
            name,
            kept: `${before} OR ${marked}`,
            sql: `CASE WHEN (${marked}) IS NOT TRUE THEN ${value} END AS ${value}`,
          }
        : { name, kept: before, sql: value };
    });
    const kept = keptList(
      relation,
      marks.map(({ name, kept }) => [name, kept]),
    );
    return {
      ...relation,
      columns: [...columns, KEPT_SHAPE],
      select: `SELECT ${marks.map(({ sql }) => sql).join(", ")}, ${kept} AS ${KEPT}, ${SOURCE_FILE}, ${SOURCE_ROW}
        FROM (${relation.select})`,
    };
  });
}

/** `FILE, row 7`: the first row that meets the condition, and none of the user's. */
export async function firstRow(
  engine: Engine,
  { select }: RawRelation,
  condition: string,
  unless: readonly (string | undefined)[],
): Promise<string | undefined> {
  const others = unless.flatMap((sql) => (sql === undefined ? [] : ` AND (${sql}\n) IS NOT TRUE`)).join("");
  const [first] = await engine
    .all<{ file: string; row: bigint }>(`SELECT ${SOURCE_FILE} AS file, ${SOURCE_ROW} AS "row"
      FROM (SELECT * FROM (${select}) WHERE (${condition})${others}) ORDER BY 1, 2 LIMIT 1`)
    .catch((error: unknown) => {
      // The load goes on to try the user's conditions, and names the one that is wrong.
      if (others !== "" && error instanceof StatementError) return [];
      throw error;
    });
  return first && `${first.file}, row ${first.row}`;
}

/** An event is found by its key, time and order, so none of them has a previous value. A truncate needs no key. */
export async function refuseKeptIdentity(engine: Engine, source: Source, hints: SourceHints): Promise<void> {
  const { key = DEFAULT_COLUMNS.key, time = [], orderBy = [], truncateWhen } = hints.options ?? {};
  const roles = [
    { role: "key", names: hints.key ?? key, unless: truncateWhen },
    { role: "time", names: [time].flat() },
    { role: "order", names: [orderBy].flat() },
  ];
  for (const relation of source.relations.filter(({ columns }) => findColumn(columns, KEPT))) {
    const tests = roles.flatMap(({ names, ...rest }) =>
      names
        .filter((name) => !CHANGE_COLUMNS.includes(name))
        .map((name) => ({ ...rest, name, sql: isKept(relation, name) })),
    );
    const first = (sql: string, unless?: string): Promise<string | undefined> =>
      engine.namingDamage(source.files, () => firstRow(engine, relation, sql, [unless]));
    if (tests.length === 0 || !(await first(tests.map(({ sql }) => sql).join(" OR ")))) continue;
    for (const { role, name, sql, unless } of tests) {
      const place = await first(sql, unless);
      if (place === undefined) continue;
      throw new Scd2Error(
        "refused",
        `The record in ${place}, lacks the ${role} column "${name}", or marks it as unchanged. ` +
          "Give every event its own key, time and order.",
      );
    }
  }
}
