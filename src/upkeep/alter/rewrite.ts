// The rows of a change of type: every value is tried before any file is written.
import { sumOf } from "../../collections.ts";
import type { EngineContext, Stage } from "../../engine/context.ts";
import type { Conversion } from "../../engine/convert.ts";
import { rowsOf } from "../../engine/duckdb/fetch.ts";
import { spilledSlices } from "../../engine/duckdb/spill.ts";
import type { Uploads } from "../../engine/duckdb/uploads.ts";
import { nameList, quoteName } from "../../engine/sql.ts";
import type { WriteTarget } from "../../engine/target.ts";
import { required, Scd2Error } from "../../errors.ts";
import type { DataFile, Field, PrimitiveType } from "../../iceberg/types.ts";
import { shown } from "../../sources/files/text/limits.ts";
import { copyRows, inShares, readInParts, type StoredRows } from "../copy.ts";
import { convert } from "./convert.ts";
import { type Draft, historyIn, type Retyped } from "./draft.ts";

/** The history's rows, or its events. */
export interface Holder extends Omit<StoredRows, "fields"> {
  /** For messages. */
  readonly name: string;
}

function conversionOf(draft: Draft, { from, to }: Retyped): Conversion {
  const zone = draft.history?.timeZone ?? "UTC";
  return required(
    convert(quoteName(from.name), from.type as PrimitiveType, to.type as PrimitiveType, zone),
    "a conversion",
  );
}

/** A field of the draft as the files hold it. */
function asStored({ retyped }: Draft, field: Field): Field {
  return retyped.find(({ to }) => to.id === field.id)?.from ?? field;
}

function keyOf(draft: Draft): Field[] {
  return historyIn(draft)?.key.map((field) => asStored(draft, field)) ?? [];
}

/** Returns whether some text is spelt otherwise than its new value would be. */
async function refuseMisfits(
  run: EngineContext,
  stage: Stage,
  draft: Draft,
  column: Retyped,
  holder: Holder,
): Promise<boolean> {
  const { from, to } = column;
  const { value, misfit } = conversionOf(draft, column);
  if (misfit === undefined) return false;
  const session = await run.duckdb.session();
  const text = `CAST(${quoteName(from.name)} AS VARCHAR)`;
  let isRespelt = false;
  stage.expect(rowsOf(holder.files));
  async function judge(select: string): Promise<void> {
    const found = await session.one<{ bad: string | null; respelt: boolean | null }>(`
      SELECT min(CASE WHEN ${misfit} THEN ${text} END) AS bad,
        bool_or(${from.type === "string" ? `CAST(${value} AS VARCHAR) <> ${text}` : "false"}) AS respelt FROM (${select})`);
    isRespelt ||= found.respelt === true;
    if (found.bad === null) return;
    throw new Scd2Error(
      "refused",
      `The value ${shown(found.bad)} of "${from.name}" in ${holder.name} does not fit ${to.type} exactly, so nothing ` +
        "was changed. Give a type that holds it, or keep the one that the column has.",
    );
  }
  await readInParts(run, stage, { ...holder, fields: [from] }, judge, [from]);
  return isRespelt;
}

/** Two keys must not become one, nor a change within a key vanish. */
async function refuseCollisions(
  run: EngineContext,
  stage: Stage,
  draft: Draft,
  column: Retyped,
  holders: readonly Holder[],
): Promise<void> {
  const { from, to } = column;
  const others = keyOf(draft).filter(({ id }) => id !== from.id);
  const isKey = others.length < keyOf(draft).length;
  const within = isKey ? [] : others;
  const fields = [...within, from];
  const rows = sumOf(holders, ({ files }) => rowsOf(files));
  const slices = spilledSlices(run, "owner, converted", { rows, columns: 3 });
  const owner = within.length > 0 ? `CAST(row(${nameList(within)}) AS VARCHAR)` : "''";
  stage.expect(rows);
  for (const holder of holders) {
    const add = (select: string): Promise<void> =>
      slices.add(`SELECT ${owner} AS owner, ${conversionOf(draft, column).value} AS converted, ${quoteName(from.name)} AS spelling
        FROM (${select}) WHERE ${quoteName(from.name)} IS NOT NULL`);
    await readInParts(run, stage, { ...holder, fields }, add, fields);
  }
  const found = await slices.map(({ rows, session }) =>
    session.all<Record<"owner" | "one" | "other", string>>(`SELECT owner, min(spelling) AS one, max(spelling) AS other
      FROM ${rows} GROUP BY owner, converted HAVING one <> other ORDER BY ALL LIMIT 1`),
  );
  await slices.remove();
  const [first] = found.flat();
  if (!first) return;
  throw new Scd2Error(
    "refused",
    `${shown(first.one)} and ${shown(first.other)} in "${from.name}" are the same ${to.type}, so ` +
      `${isKey ? "two keys would become one" : `a change of the key ${first.owner} would be lost`}. ` +
      "Nothing was changed. Keep the column as text.",
  );
}

/** Refuses unless every value of the rewritten columns survives. */
export async function tryValues(
  run: EngineContext,
  stage: Stage,
  draft: Draft,
  holders: readonly Holder[],
): Promise<void> {
  for (const column of draft.retyped) {
    let isRespelt = false;
    for (const holder of holders) isRespelt = (await refuseMisfits(run, stage, draft, column, holder)) || isRespelt;
    if (isRespelt && draft.history) await refuseCollisions(run, stage, draft, column, holders);
  }
}

/** Writes all of a holder's rows again. `replaced` gives SQL for further columns that change, by field id. */
export async function rewriteRows(
  { run, stage, uploads }: { run: EngineContext; stage: Stage; uploads: Uploads },
  draft: Draft,
  holder: Holder,
  target: WriteTarget,
  replaced: ReadonlyMap<number, string> = new Map(),
): Promise<DataFile[]> {
  const columns = target.schema.fields.map(({ id, name }) => {
    const column = draft.retyped.find(({ to }) => to.id === id);
    return `${column ? conversionOf(draft, column).value : (replaced.get(id) ?? quoteName(name))} AS ${quoteName(name)}`;
  });
  const fields = target.schema.fields.map((field) => asStored(draft, field));
  stage.expect(rowsOf(holder.files));
  for (const files of inShares(holder.files)) {
    await uploads.add(await copyRows(run, stage, { ...holder, fields, files }, target, columns.join(", ")));
  }
  return uploads.finished();
}
