// What dates the changes if `--time` does not say: the endpoint's TimestampColumnName, or else the names of the files.

import type { Engine } from "../../../engine/engine.ts";
import type { RawRelation } from "../../../engine/files.ts";
import type { Shape } from "../../../engine/footers.ts";
import { quoteName } from "../../../engine/sql.ts";
import type { Run } from "../../../run/run.ts";
import { shellWord } from "../../../text.ts";
import { type SourceHints, sameName, wantedType } from "../../hints.ts";
import type { Source } from "../../source.ts";
import { keyOf } from "./before-images.ts";

export const OP = "Op";
/** That column in a file with no header, if `--columns` leaves it out. */
export const UNNAMED_TIME = "(DMS's time)";
export const DMS_TIME = "[0-9]{4}-[0-9]{2}-[0-9]{2} [0-9]{2}:[0-9]{2}:[0-9]{2}([.][0-9]+)?";
/** A full load's name has no time, and its file's own time changes when it is copied. */
export const FULL_LOAD_TIME = "1970-01-01T00:00:00+00:00";

/** DMS puts its time before the table's columns. A key, or a column with a type in the table, is the table's own. */
export async function leadingTime(
  engine: Engine,
  source: Source,
  { columns, select, dialect }: RawRelation,
  hints: SourceHints,
): Promise<Shape | undefined> {
  const first = columns.find(({ name }) => !sameName(name, OP));
  if (first?.kind !== "leaf" || wantedType(first.name, hints)) return undefined;
  if (keyOf(hints).some((name) => sameName(name, first.name))) return undefined;
  if (first.name === UNNAMED_TIME || first.type.startsWith("TIMESTAMP")) return first;
  if (source.rows === 0) return hints.fields && first;
  if (first.type !== "VARCHAR") return undefined;
  const timed = await engine.namingDamage(source.files, () =>
    engine.all(`SELECT 1 AS found FROM (${select}) WHERE ${dialect.matches(quoteName(first.name), DMS_TIME)} LIMIT 1`),
  );
  return timed.length > 0 ? first : undefined;
}

export function noticeTimes(run: Pick<Run, "notice">, found: readonly (Shape | undefined)[]): void {
  for (const name of new Set(found.map((column) => column?.name))) {
    if (name === UNNAMED_TIME) continue;
    run.notice(
      name === undefined
        ? "No column before the table's own holds a time, so a change is dated by its file's name, and the full load " +
            "by 1970-01-01. Name a column with --time, or set TimestampColumnName in the endpoint."
        : `The first column, "${name}", is taken for DMS's time of each change, and is not stored. Confirm that with ` +
            `--time ${shellWord(name)}. If it is the table's own, give its type with --types.`,
    );
  }
}
