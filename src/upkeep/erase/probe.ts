// Finds the keys in Parquet files, by their key columns alone.
import { pack } from "../../collections.ts";
import { namingDamage } from "../../engine/damage.ts";
import { fileNumberSql } from "../../engine/duckdb/address.ts";
import { fetchFiles, type LocalFile, suspectsOf, withoutDeletes } from "../../engine/duckdb/fetch.ts";
import { selectRows } from "../../engine/duckdb/select.ts";
import { readShapes, type StructShape } from "../../engine/footers.ts";
import { countRows, type Session } from "../../engine/session.ts";
import { ADDRESS, nameList } from "../../engine/sql.ts";
import { required, Scd2Error } from "../../errors.ts";
import { allDeletes } from "../../iceberg/equality-deletes.ts";
import { isLineage } from "../../iceberg/lineage.ts";
import { specById } from "../../iceberg/metadata.ts";
import { mayMatch } from "../../iceberg/scan.ts";
import type { DataFile, ScanFile, TableMetadata } from "../../iceberg/types.ts";
import { canonical } from "../../location.ts";
import type { Run } from "../../run/run.ts";
import { MissingFileError, type StoredFile } from "../../storage/storage.ts";
import { KEY_NUMBER, type Keys } from "./keys.ts";

/**
 * How many stored rows have one of the keys, deleted ones too. `opaque`: the file is damaged, or from before the table
 * had these key columns. `positions`: it is a position delete file.
 */
export type Verdict = number | "opaque" | "positions" | "missing";

export function mayHold(verdict: Verdict | undefined): boolean {
  return verdict === "opaque" || (typeof verdict === "number" && verdict > 0);
}

const BATCH_BYTES = 64 << 20;
const BATCH_FILES = 64;
/** The ids from here on are Iceberg's own, such as those of a position delete's columns. */
const FIRST_RESERVED_ID = 2147483447;

/** Files never change, so each is read once, however often a race makes the command start again. */
export class Probe {
  readonly keys: Keys;
  /** The numbers of the keys that some file holds. */
  readonly found = new Set<number>();
  readonly #run: Run;
  readonly #verdicts = new Map<string, Verdict>();

  constructor(run: Run, keys: Keys) {
    this.#run = run;
    this.keys = keys;
  }

  verdictOn(location: string): Verdict | undefined {
    return this.#verdicts.get(canonical(location));
  }

  record(location: string, verdict: Verdict): void {
    this.#verdicts.set(canonical(location), verdict);
  }

  /** Gives each file a verdict. */
  async examine(metadata: TableMetadata, files: readonly DataFile[]): Promise<void> {
    const unknown = new Map<string, DataFile>();
    for (const file of files.filter(({ file_path }) => this.verdictOn(file_path) === undefined)) {
      // A position delete may carry the row that it deletes.
      const hasKey = this.keys.fields.every(({ id }) => file.value_counts.has(id));
      if (file.content === 1) this.record(file.file_path, hasKey ? "opaque" : "positions");
      else if (mayMatch(metadata, file, this.keys.filters)) unknown.set(file.file_path, file);
      else this.record(file.file_path, 0);
    }
    const weight = (file: DataFile): number => Math.max(file.file_size_in_bytes, BATCH_BYTES / BATCH_FILES);
    await this.#run.duckdb.sideBySide(pack(unknown.values(), weight, BATCH_BYTES), (batch, session) =>
      this.#examineBatch(session, metadata, batch),
    );
  }

  /** The same for files that no manifest describes. */
  examineStrays(metadata: TableMetadata, files: readonly StoredFile[]): Promise<void> {
    const unpartitioned = { ...metadata, "partition-specs": [{ "spec-id": 0, fields: [] }] };
    return this.examine(unpartitioned, files.map(undescribed));
  }

  /** For each file, its live rows, and those of them that have one of the keys. */
  countLive(metadata: TableMetadata, files: readonly ScanFile[]): Promise<{ live: number; erased: number }[]> {
    const { fields, select } = this.keys;
    return this.#run.duckdb.sideBySide(files, async (each, session) => {
      const verdict = this.verdictOn(each.file.file_path);
      if (typeof verdict === "number" && allDeletes(each).length === 0) {
        return { live: each.file.record_count, erased: verdict };
      }
      const { files: local, release } = await fetchFiles(this.#run, [each], fields);
      return namingDamage(session, suspectsOf(local), async () => {
        const rows = `(${await selectRows(session, metadata, fields, local)})`;
        const erased = await countRows(session, `${rows} SEMI JOIN (${select}) USING (${nameList(fields)})`);
        return { live: await countRows(session, rows), erased };
      }).finally(release);
    });
  }

  async #examineBatch(session: Session, metadata: TableMetadata, batch: readonly DataFile[]): Promise<void> {
    try {
      const { files, release } = await fetchFiles(this.#run, batch.map(withoutDeletes), this.keys.fields);
      await namingDamage(session, suspectsOf(files), () => this.#read(session, metadata, files)).finally(release);
    } catch (error) {
      if (!(error instanceof Scd2Error) || error.kind === "service") throw error;
      for (const file of batch) {
        if (batch.length > 1) await this.#examineBatch(session, metadata, [file]);
        else this.record(file.file_path, error instanceof MissingFileError ? "missing" : "opaque");
      }
    }
  }

  async #read(session: Session, metadata: TableMetadata, files: readonly LocalFile[]): Promise<void> {
    const { fields, select } = this.keys;
    const shapes = await readShapes(
      session,
      files.map(({ path }) => path),
    );
    const verdicts = files.map(({ file, path }) =>
      this.#byColumns(metadata, file, required(shapes.get(path), "a footer")),
    );
    const keyed = files.filter((_, index) => verdicts[index] === undefined);
    const rows = await selectRows(session, metadata, fields, keyed, (file) =>
      files.findIndex((each) => each.file === file),
    );
    const counts = await session.all<{ index: number; total: bigint; numbers: number[] }>(`
      SELECT ${fileNumberSql(ADDRESS)} AS "index", count(*) AS total, list(DISTINCT ${KEY_NUMBER}) AS numbers
      FROM (${rows}) JOIN (${select}) USING (${nameList(fields)}) GROUP BY 1`);
    for (const { index, total, numbers } of counts) {
      verdicts[index] = Number(total);
      for (const number of numbers) this.found.add(number);
    }
    for (const [index, { file }] of files.entries()) this.record(file.file_path, verdicts[index] ?? 0);
  }

  /** Undefined if the file has the key columns: by their ids, by name mapping, or as its partition. */
  #byColumns(metadata: TableMetadata, file: DataFile, shape: StructShape): Verdict | undefined {
    const ids = shape.fields.flatMap(({ id }) => id ?? []);
    if (ids.length === 0) return undefined;
    const partitions = specById(metadata, file.spec_id).fields.filter(({ transform }) => transform === "identity");
    const given = [...ids, ...partitions.map((field) => field["source-id"])];
    if (this.keys.fields.every(({ id }) => given.includes(id))) return undefined;
    if (file.content === 2) return 0;
    return ids.some((id) => id >= FIRST_RESERVED_ID && !isLineage({ id })) ? "positions" : "opaque";
  }
}

function undescribed({ location, size }: StoredFile): DataFile {
  const none = new Map<number, never>();
  return {
    content: 0,
    file_path: location,
    file_format: "PARQUET",
    spec_id: 0,
    partition: [],
    record_count: 0,
    file_size_in_bytes: size,
    column_sizes: none,
    value_counts: none,
    null_value_counts: none,
    nan_value_counts: none,
    lower_bounds: none,
    upper_bounds: none,
  };
}
