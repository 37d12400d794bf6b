// An order-independent digest of every column of every row. Shares no merge or check logic with the product.
import { quoteName, quoteText, readParquet } from "../../src/engine/sql.ts";
import { query } from "./duck.ts";

export const OPEN_END = "DATE '5999-12-31'";

/** Each part is a sum over rows, so the digests of pieces add up to the whole's. */
export interface Digest {
  readonly rows: bigint;
  readonly open: bigint;
  readonly hash: bigint;
}

export const EMPTY: Digest = { rows: 0n, open: 0n, hash: 0n };

/** A data file on the local disk, with its location as delete files spell it. */
export interface LocalFile {
  readonly location: string;
  readonly path: string;
  readonly deletePaths: readonly string[];
}

/** The select list of a `Digest`. */
export function digestSql(columns: readonly string[]): string {
  return `count(*) AS rows, count(*) FILTER (eff_to_dt = ${OPEN_END}) AS open, sum(${rowHash(columns)}) AS hash`;
}

export async function digestOf(relation: string, columns: readonly string[]): Promise<Digest> {
  return sumDigests(await query<Digest>(`SELECT ${digestSql(columns)} FROM ${relation}`));
}

/** One digest for each file, of the rows that its position deletes leave. */
export async function digestFiles(files: readonly LocalFile[], columns: readonly string[]): Promise<Digest[]> {
  if (files.length === 0) return [];
  const deletePaths = [...new Set(files.flatMap((file) => file.deletePaths))];
  const numbered = files.map((file, index) => `(${index}, ${quoteText(file.location)})`);
  const withoutDeleted = (): string => `
    ANTI JOIN (
      SELECT file, pos FROM ${readParquet(deletePaths)} JOIN (VALUES ${numbered}) files(file, file_path) USING (file_path)
    ) USING (file, pos)`;
  const rows = await query<Digest & { file: number }>(`
    SET disabled_optimizers = 'build_side_probe_side';
    SELECT file, count(*) AS rows, count(*) FILTER (is_open) AS open, sum(row_hash) AS hash
    FROM (
      SELECT file_index::INTEGER AS file, file_row_number AS pos,
        eff_to_dt = ${OPEN_END} AS is_open, ${rowHash(columns)} AS row_hash
      FROM ${readParquet(files.map((file) => file.path))}
    ) ${deletePaths.length > 0 ? withoutDeleted() : ""}
    GROUP BY file`);
  const byFile = new Map(rows.map(({ file, ...digest }) => [file, digest]));
  return files.map((_, index) => byFile.get(index) ?? EMPTY);
}

export function sumDigests(digests: readonly Digest[]): Digest {
  return digests.reduce((a, b) => ({ rows: a.rows + b.rows, open: a.open + b.open, hash: a.hash + b.hash }), EMPTY);
}

export function expectDigest(actual: Digest, expected: Digest): void {
  const describe = ({ rows, open, hash }: Digest): string => `${rows} rows, ${open} open, digest ${hash}`;
  if (describe(actual) !== describe(expected)) {
    throw new Error(`wrong result: ${describe(actual)}; expected ${describe(expected)}`);
  }
}

/** Hashed twice: DuckDB mixes in the last column by XOR alone, which a sum could cancel. */
function rowHash(columns: readonly string[]): string {
  return `hash(hash(${columns.map(quoteName).join(", ")}))`;
}
