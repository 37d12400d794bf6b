import { groupBy, pack, sumOf } from "../collections.ts";
import { boundLength, metricsMode } from "../engine/duckdb/write.ts";
import type { WriteTarget } from "../engine/target.ts";
import { allDeletes } from "../iceberg/equality-deletes.ts";
import { partitionKey } from "../iceberg/partition.ts";
import { entryKey } from "../iceberg/position-deletes.ts";
import type { DataFile, Field, ScanFile, Value } from "../iceberg/types.ts";
import { compareValues, decodeValue } from "../iceberg/values.ts";

/** A file under this share of the target size is small, as in Iceberg's own compaction. */
const SMALL_SHARE = 0.75;

/** A full-size file is rewritten only once its deletes cost its readers something. */
const MAX_DELETED_SHARE = 0.05;
const MAX_DELETE_FILES = 2;

const bytesOf = (files: readonly ScanFile[]): number => sumOf(files, ({ file }) => file.file_size_in_bytes);

/**
 * By partition, the groups of files that are worth merging or rewriting. Files that overlap are merged, and small ones
 * with their neighbours in key order, so that no key range covers another. Where the order is not known, small ones
 * come in order of size, which packs them the same way again.
 */
export function planCompaction(files: readonly ScanFile[], target: WriteTarget): Map<string, ScanFile[][]> {
  const isSmall = (group: readonly ScanFile[]): boolean => bytesOf(group) < target.fileBytes * SMALL_SHARE;
  const isWorthwhile = (group: readonly ScanFile[]): boolean =>
    group.length > 1 ||
    // Every read pays for equality deletes, and some engines cannot read them at all.
    group.some((each) => each.equalityDeletes) ||
    group.some((each) => (isSmall(group) ? each.deletes.length > 0 : hasCostlyDeletes(each)));
  const plan = new Map<string, ScanFile[][]>();
  for (const [key, partition] of groupBy(files, ({ file }) => partitionKey(file))) {
    const inOrder =
      overlappingGroups(target, partition) ?? partition.map((each) => [each]).sort((a, b) => bytesOf(a) - bytesOf(b));
    const groups = pack(inOrder, (group) => (isSmall(group) ? bytesOf(group) : Infinity), target.fileBytes)
      .map((run) => run.flat())
      .filter(isWorthwhile);
    if (groups.length > 0) plan.set(key, groups);
  }
  return plan;
}

/** The delete files that apply to none of `files`. */
export function danglingDeletes(deletes: readonly DataFile[], files: readonly ScanFile[]): DataFile[] {
  const needed = new Set(files.flatMap((each) => allDeletes(each).map(entryKey)));
  return deletes.filter((file) => !needed.has(entryKey(file)));
}

function hasCostlyDeletes({ file, deletes }: ScanFile): boolean {
  const deleted = sumOf(deletes, (each) => each.record_count);
  return deletes.length > MAX_DELETE_FILES || deleted > file.record_count * MAX_DELETED_SHARE;
}

/** What a file's bounds say of one sort column. */
interface Span {
  readonly type: Field["type"];
  readonly lower: Value;
  readonly upper: Value;
  /** False where long text was cut, so that equal bounds need not mean equal values. */
  readonly exact: boolean;
}

/** The engine cuts its statistics of text soon after this, whatever the table asks for. */
const MAX_BOUND_LENGTH = 64;

function spanOf({ metadata, schema }: WriteTarget, file: DataFile, field: Field): Span | undefined {
  const { id, type } = field;
  const [lower, upper] = [file.lower_bounds.get(id), file.upper_bounds.get(id)];
  if (!lower || !upper) return undefined;
  if (type !== "string") return { type, lower: decodeValue(type, lower), upper: decodeValue(type, upper), exact: true };
  // A cut upper bound has its last character raised, and would seem to reach into the next file.
  const length = boundLength(metricsMode(metadata.properties, field, schema.fields.indexOf(field)));
  const sure = Math.min(length || MAX_BOUND_LENGTH, MAX_BOUND_LENGTH) - 1;
  const [low = [], high = []] = [lower, upper].map((bound) => [...Buffer.from(bound).toString()]);
  const exact = low.length <= sure && high.length <= sure;
  return { type, lower: low.slice(0, sure).join(""), upper: high.slice(0, sure).join(""), exact };
}

/** The first column that can tell two files apart: before it, both hold one and the same value. */
function decisive(a: readonly (Span | undefined)[], b: readonly (Span | undefined)[]): [Span, Span] | undefined {
  for (const [index, left] of a.entries()) {
    const right = b[index];
    if (!left || !right) return undefined;
    const same = [left.upper, right.lower, right.upper].every(
      (each) => compareValues(left.type, left.lower, each) === 0,
    );
    if (!same || !left.exact || !right.exact) return [left, right];
  }
  return undefined;
}

/**
 * One partition's files in key order, with those whose key ranges overlap together. Ranges that only touch do not
 * overlap, so files that were cut from one sorted run never do. Undefined if the table has no order, or a file no bounds.
 */
function overlappingGroups(target: WriteTarget, files: readonly ScanFile[]): ScanFile[][] | undefined {
  if (target.sortOrderId === undefined) return undefined;
  const spanned = files.map((each) => ({
    each,
    spans: target.sortColumns.map((field) => spanOf(target, each.file, field)),
  }));
  if (spanned.some(({ spans }) => !spans[0])) return undefined;
  spanned.sort((first, second) => {
    const [a, b] = decisive(first.spans, second.spans) ?? [];
    return a && b ? compareValues(a.type, a.lower, b.lower) || compareValues(a.type, a.upper, b.upper) : 0;
  });

  const groups: (typeof spanned)[] = [];
  for (const file of spanned) {
    const last = groups.at(-1);
    const overlaps = last?.some((earlier) => {
      const [a, b] = decisive(earlier.spans, file.spans) ?? [];
      return a && b && compareValues(a.type, b.lower, a.upper) < 0;
    });
    if (last && overlaps) last.push(file);
    else groups.push([file]);
  }
  return groups.map((group) => group.map(({ each }) => each));
}
