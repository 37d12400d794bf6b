import { groupBy } from "../../collections.ts";
import { required } from "../../errors.ts";
import type { DataFile, Field, ScanFile } from "../../iceberg/types.ts";
import { localPathOf } from "../../location.ts";
import type { EngineContext } from "../context.ts";
import { namingDamage } from "../damage.ts";
import { ADDRESS, quoteName } from "../sql.ts";
import { isFloat, literal } from "../types.ts";
import { fileNumberSql, positionSql } from "./address.ts";
import { inBatches, suspectsOf, withoutDeletes } from "./fetch.ts";
import type { Span, WantedRows } from "./row-groups.ts";
import { selectRows } from "./select.ts";

/** A smaller file costs less than the requests for its keys. */
const SEARCHED_BYTES = 256 << 10;
/** Rows found within so many are noted as one span, which bounds their number. */
const SPAN_ROWS = 2048;

/**
 * Narrows a read of `fields` from S3 by a look at the columns whose values the filters list. Bounds alone do not
 * suffice: where partitions share a range of keys, each has a row group that might hold a key, and only one does.
 */
export async function locateRows(
  run: EngineContext,
  files: readonly ScanFile[],
  fields: readonly Field[],
  wanted: WantedRows,
): Promise<{ files: readonly ScanFile[]; wanted: WantedRows }> {
  const listed = wanted.filters.flatMap(({ fieldId, oneOf, orNull }) => {
    const field = fields.find(({ id }) => id === fieldId);
    if (!field || !oneOf?.length || orNull || isFloat(field.type)) return [];
    const values = oneOf.map((value) => literal(String(field.type), value));
    return { field, condition: `${quoteName(field.name)} IN (${values.join(", ")})` };
  });
  const searched = files
    .map(({ file }) => file)
    .filter((file) => localPathOf(file.file_path) === undefined && file.file_size_in_bytes >= SEARCHED_BYTES);
  if (listed.length === 0 || searched.length < 2) return { files, wanted };

  const session = await run.duckdb.session();
  const columns = [...new Set(listed.map(({ field }) => field))];
  const numbers = new Map(searched.map((file, index) => [file, index]));
  const numberOf = (file: DataFile): number => required(numbers.get(file), "a file's number");
  const spans = new Map<DataFile, readonly Span[]>();
  for await (const batch of inBatches(run, searched.map(withoutDeletes), columns, wanted)) {
    const rows = await selectRows(session, wanted.metadata, columns, batch, numberOf);
    const found = await namingDamage(session, suspectsOf(batch), () =>
      session.all<Span & { file: number }>(`
        SELECT ${fileNumberSql(`min(${ADDRESS})`)} AS file, ${positionSql(`min(${ADDRESS})`)} AS first,
          ${positionSql(`max(${ADDRESS})`)} AS last
        FROM (${rows}) WHERE ${listed.map(({ condition }) => condition).join(" AND ")}
        GROUP BY ${ADDRESS} // ${SPAN_ROWS}`),
    );
    for (const [number, own] of groupBy(found, ({ file }) => file))
      spans.set(required(searched[number], "a file"), own);
  }
  return { files: files.filter(({ file }) => spans.has(file) || !numbers.has(file)), wanted: { ...wanted, spans } };
}
