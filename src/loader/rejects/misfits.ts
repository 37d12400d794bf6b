import { SOURCE_FILE, SOURCE_ROW } from "../../engine/files.ts";
import { quoteName } from "../../engine/sql.ts";
import { MISFIT, type Misfit, misfitError } from "../../sources/typed.ts";
import type { Load } from "../context.ts";

/** Rejects the rows of a `selectSource` that hold a value which does not fit, if the load takes rejects. Counts them. */
export async function rejectMisfits({ run: { engine }, history, rejects }: Load, select: string): Promise<number> {
  if (!rejects) return 0;
  const key = history.key.map(({ name }) => `CAST(${quoteName(name)} AS VARCHAR)`);
  const misfits = await engine.all<Misfit & { parts: (string | null)[] }>(`
    SELECT ${SOURCE_FILE} AS file, ${SOURCE_ROW} AS "row", ${MISFIT}.*, ${engine.dialect.list(key)} AS parts
    FROM (${select}) WHERE ${MISFIT} IS NOT NULL ORDER BY 1, 2 LIMIT ${rejects.max + 1}`);
  for (const misfit of misfits) {
    const { file, row, column, value, parts } = misfit;
    const record = Object.fromEntries([...history.key.map(({ name }, index) => [name, parts[index]]), [column, value]]);
    rejects.add({ location: file, place: Number(row), error: misfitError(misfit), record });
  }
  return misfits.length;
}

/** A `selectSource` without the rows that `rejectMisfits` has rejected. */
export function withoutMisfits({ rejects }: Load, select: string): string {
  return rejects?.records.length ? `SELECT * FROM (${select}) WHERE ${MISFIT} IS NULL` : select;
}
