// Finds a few keys in files on S3 by their own columns, before the others are fetched. Bounds alone do not suffice:
// where partitions share a range of keys, each has a row group that might hold a key, and only one does.
import { groupBy } from "../../collections.ts";
import type { DataFile, Field, ScanFile, TableMetadata, Value } from "../../iceberg/types.ts";
import { localPathOf } from "../../location.ts";
import type { EngineContext } from "../context.ts";
import { namingDamage } from "../damage.ts";
import type { DuckDb } from "../session.ts";
import { ADDRESS, quoteName } from "../sql.ts";
import { isFloat, literal } from "../types.ts";
import { fileNumberSql, numbering, positionSql } from "./address.ts";
import { inBatches, suspectsOf, withoutDeletes } from "./fetch.ts";
import type { Span, WantedRows } from "./row-groups.ts";
import { selectRows } from "./select.ts";

/** A smaller file costs less than the requests for its keys. */
const SEARCHED_BYTES = 256 << 10;
/** Rows found within so many are noted as one span, which bounds their number. */
const SPAN_ROWS = 2048;

/** A row is sought if each list has its value of that list's column. */
type Lists = readonly {
  readonly field: Field;
  readonly oneOf: readonly Value[];
  readonly literals: ReadonlySet<string>;
}[];

interface Search {
  readonly lists: Lists;
  /** By the location of each file that was searched. */
  readonly found: ReadonlyMap<string, readonly Span[]>;
}

/** Of each run. A load seeks the same keys to derive versions, and again to merge them. */
const searches = new WeakMap<DuckDb, Search[]>();

function listsOf(fields: readonly Field[], { filters }: WantedRows): Lists {
  return filters.flatMap(({ fieldId, oneOf, orNull }) => {
    const field = fields.find(({ id }) => id === fieldId);
    if (!field || !oneOf?.length || orNull || isFloat(field.type)) return [];
    return { field, oneOf, literals: new Set(oneOf.map((value) => literal(String(field.type), value))) };
  });
}

function covers(wide: Lists, narrow: Lists): boolean {
  return wide.every(({ field, literals }) =>
    narrow.some((list) => list.field.id === field.id && [...list.literals].every((each) => literals.has(each))),
  );
}

async function search(
  run: EngineContext,
  metadata: TableMetadata,
  files: readonly DataFile[],
  lists: Lists,
): Promise<Search> {
  const session = await run.duckdb.session();
  const columns = [...new Set(lists.map(({ field }) => field))];
  const conditions = lists.map(({ field, literals }) => `${quoteName(field.name)} IN (${[...literals].join(", ")})`);
  // No other filter counts, so that what is found serves any later read of these keys.
  const filters = lists.map(({ field, oneOf }) => ({ fieldId: field.id, oneOf }));
  const whole = files.map(withoutDeletes);
  const numberOf = numbering(whole);
  const found = new Map<string, readonly Span[]>();
  for await (const batch of inBatches(run, whole, columns, { metadata, filters })) {
    const rows = await selectRows(session, metadata, columns, batch, numberOf);
    const spans = await namingDamage(session, suspectsOf(batch), () =>
      session.all<Span & { file: number }>(`
        SELECT ${fileNumberSql(`min(${ADDRESS})`)} AS file, ${positionSql(`min(${ADDRESS})`)} AS first,
          ${positionSql(`max(${ADDRESS})`)} AS last
        FROM (${rows}) WHERE ${conditions.join(" AND ")} GROUP BY ${ADDRESS} // ${SPAN_ROWS}`),
    );
    const byFile = groupBy(spans, ({ file }) => file);
    for (const { file } of batch) found.set(file.file_path, byFile.get(numberOf(file)) ?? []);
  }
  return { lists, found };
}

/** Narrows a read by those of `fields` whose values the filters list. */
export async function locateRows(
  run: EngineContext,
  files: readonly ScanFile[],
  fields: readonly Field[],
  wanted: WantedRows,
): Promise<{ files: readonly ScanFile[]; wanted: WantedRows }> {
  const large = files
    .map(({ file }) => file)
    .filter((file) => localPathOf(file.file_path) === undefined && file.file_size_in_bytes >= SEARCHED_BYTES);
  const lists = large.length > 0 ? listsOf(fields, wanted) : [];
  if (lists.length === 0) return { files, wanted };

  const earlier = searches.get(run.duckdb) ?? [];
  const spans = new Map(earlier.flatMap((each) => (covers(each.lists, lists) ? [...each.found] : [])));
  const unsearched = large.filter((file) => !spans.has(file.file_path));
  if (unsearched.length > 1) {
    const latest = await search(run, wanted.metadata, unsearched, lists);
    searches.set(run.duckdb, [...earlier, latest]);
    for (const [location, own] of latest.found) spans.set(location, own);
  }
  return { files: files.filter(({ file }) => spans.get(file.file_path)?.length !== 0), wanted: { ...wanted, spans } };
}
