import { groupBy, pack } from "../../collections.ts";
import { allDeletes } from "../../iceberg/equality-deletes.ts";
import { isVector } from "../../iceberg/position-deletes.ts";
import type { DataFile, Field, IcebergType, ScanFile, TableMetadata } from "../../iceberg/types.ts";
import { MissingFileError } from "../../storage/storage.ts";
import { type EngineContext, startPart } from "../context.ts";
import { DamagedFileError, namingDamage } from "../damage.ts";
import { bucketSql } from "../partition-columns.ts";
import type { DeleteTarget, FileGroup, FileScan, Hashing, Scanner } from "../scanner.ts";
import type { Session } from "../session.ts";
import { ADDRESS, quoteName, readParquet } from "../sql.ts";
import { decimalOf } from "../types.ts";
import { fileNumberSql, numbering } from "./address.ts";
import { bytesOf, inBatches, type LocalFile, rowsOf, suspectsOf, withoutDeletes } from "./fetch.ts";
import { selectRows } from "./select.ts";
import { spilledSlices } from "./spill.ts";

/** DuckDB keeps wider decimals in 128 bits. */
const WIDEST_64_BIT_DECIMAL = 18;

export const HASHING: Hashing = {
  // With DuckDB's `hash` alone, some simple changes to a row would keep its hash.
  row: (columns) => mix(columns.flatMap((column) => ingredients(quoteName(column.name), column.type, 0))),
  // The top bits, since slices take the remainder.
  bucket: (key, bits) => `CAST(hash(${key}) >> ${64 - bits} AS SMALLINT)`,
  sum: (hash) => `sum(${hash})`,
  ofTopRank: (hash, rank) => `CAST(max((${rank}::HUGEINT << 64) + ${hash}) & ${2n ** 64n - 1n} AS UBIGINT)`,
};

/** `hash(a, b)` ends in a bare XOR with `hash(b)`. Hashing again ties `b` to the rest of its row. */
function mix(values: readonly string[]): string {
  return `hash(hash(${values.join(", ")}))`;
}

function ingredients(value: string, type: IcebergType, depth: number): string[] {
  if (typeof type === "string") return primitiveIngredients(value, type);
  if (type.type === "struct") {
    const fields = type.fields.flatMap((field) =>
      ingredients(`(${value}).${quoteName(field.name)}`, field.type, depth),
    );
    return [`${value} IS NULL`, ...fields];
  }
  if (type.type === "list") return listIngredients(value, type.element, depth);
  return [
    ...listIngredients(`map_keys(${value})`, type.key, depth),
    ...listIngredients(`map_values(${value})`, type.value, depth),
  ];
}

/** The length tells a NULL list from an empty one. */
function listIngredients(list: string, element: IcebergType, depth: number): string[] {
  const item = `"scd2 item ${depth}"`;
  return [`len(${list})`, `list_transform(${list}, lambda ${item}: ${mix(ingredients(item, element, depth + 1))})`];
}

function primitiveIngredients(value: string, type: string): string[] {
  // Text is hashed in words of 8 bytes, and changes to the last bytes of two words cancel once in 256 times.
  // In a shifted copy those bytes lie in the middle of their words.
  if (type === "string") return [value, `'....' || ${value}`];
  if (type === "binary" || type.startsWith("fixed")) return [value, `'....'::BLOB || ${value}`];
  // The halves of a 128-bit value are XORed, so that -1 hashes as 0 does.
  const precision = decimalOf(type)?.precision ?? 0;
  if (type === "uuid" || precision > WIDEST_64_BIT_DECIMAL)
    return primitiveIngredients(`(${value})::VARCHAR`, "string");
  return [value];
}

/** Bounds the position deletes that one statement holds in memory. */
const ROWS_PER_STATEMENT = 24_000_000;

/** Hands the files to `work`, a local group at a time. The rest of a lost file's group is tried again. */
export async function readFiles(
  run: EngineContext,
  { stage, lost }: FileScan,
  files: readonly ScanFile[],
  work: (group: readonly LocalFile[], session: Session) => Promise<void>,
  columns?: readonly Field[],
): Promise<void> {
  const session = await run.duckdb.session();
  const done = new Set<DataFile>();
  const isDue = (each: ScanFile): boolean =>
    !done.has(each.file) && ![each.file, ...allDeletes(each)].some((file) => lost.isLost(file.file_path));

  async function readGroup(group: readonly LocalFile[]): Promise<void> {
    const finish = startPart(stage);
    await namingDamage(session, suspectsOf(group), () => work(group, session));
    for (const { file } of group) done.add(file);
    finish(`${group.length} files`, rowsOf(group), bytesOf(group));
  }

  stage.expect(rowsOf(files.filter(isDue)));
  for (;;) {
    try {
      for await (const batch of inBatches(run, files.filter(isDue), columns)) {
        for (const group of pack(batch, ({ file }) => file.record_count, ROWS_PER_STATEMENT)) await readGroup(group);
      }
      return;
    } catch (error) {
      if (!(error instanceof MissingFileError || error instanceof DamagedFileError)) throw error;
      if (lost.isLost(error.location)) throw error;
      lost.addLost(error);
    }
  }
}

function groupOf(session: Session, metadata: TableMetadata, files: readonly LocalFile[]): FileGroup {
  return {
    files: files.map(({ file }) => file),
    liveRows: (fields) => selectRows(session, metadata, fields, files),
    async aggregate<T>(fields: readonly Field[], aggregates: string) {
      const numberOf = numbering(files);
      const whole = files.map(({ file, path, columns }) => ({ file, path, columns, deletes: [], deletePaths: [] }));
      const found = await session.all<T & { file: number }>(`
        SELECT ${fileNumberSql(ADDRESS)} AS file, ${aggregates}
        FROM (${await selectRows(session, metadata, fields, whole, numberOf)}) GROUP BY 1`);
      const byNumber = new Map(found.map((each) => [each.file, each]));
      return (file) => byNumber.get(numberOf(file));
    },
  };
}

export function duckDbScanner(run: EngineContext): Scanner {
  return {
    hashing: HASHING,
    readsIdentityPartitions: true,
    partitionBucket: bucketSql,
    expectLocalDecoding() {},

    scanData: (scan, files, work, columns) =>
      readFiles(run, scan, files, (group, session) => work(groupOf(session, scan.metadata, group)), columns),

    scanDeletes: (scan, files, found) =>
      readFiles(run, scan, files.map(withoutDeletes), async (group, session) => {
        // Fetching a vector has counted its positions, and its entry alone names its data file.
        for (const { file } of group.filter((each) => isVector(each.file))) {
          found(file, [{ location: file.referenced_data_file ?? "", rows: BigInt(file.record_count) }]);
        }
        const listed = group.filter(({ file }) => !isVector(file));
        if (listed.length === 0) return;
        const targets = await session.all<DeleteTarget & { file: number }>(`
          SELECT CAST(file_index AS INTEGER) AS file, file_path AS location, count(pos) AS rows
          FROM ${readParquet(listed.map(({ path }) => path))} GROUP BY ALL`);
        const byFile = groupBy(targets, ({ file }) => file);
        for (const [index, { file }] of listed.entries()) found(file, byFile.get(index) ?? []);
      }),

    slices: (key, size) => spilledSlices(run, key, size),

    groupWithExamples: (session, { select, by, aggregates, examples }) =>
      session.all(`SELECT ${by}, ${aggregates}, min(example, ${examples}) AS examples FROM (${select}) GROUP BY ${by}`),
  };
}
