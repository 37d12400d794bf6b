import type { Dialect } from "../engine/dialect.ts";
import { ADDRESS, fileNumberSql } from "../engine/duckdb/address.ts";
import type { LocalFile } from "../engine/duckdb/fetch.ts";
import { selectRows } from "../engine/duckdb/select.ts";
import type { Session } from "../engine/engine.ts";
import { quoteName } from "../engine/sql.ts";
import { parseValue } from "../engine/value-text.ts";
import { required } from "../errors.ts";
import { specById } from "../iceberg/metadata.ts";
import { partitionPath } from "../iceberg/partition.ts";
import type { DataFile, Field, PrimitiveType, ScanFile, Schema, TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { Findings } from "./findings.ts";
import { fitsPartition, isJudgeable, type Span } from "./partition-fit.ts";

export interface Contents {
  readonly rows: bigint;
  /** One for each partition source. */
  readonly spans: readonly { present: bigint; least: string | null; greatest: string | null }[];
}

/** The columns that the files' partitions come from. Says so if a partition field cannot be verified. */
export function partitionSources(
  run: Run,
  metadata: TableMetadata,
  schema: Schema,
  files: readonly ScanFile[],
): Field[] {
  const specs = [...new Set(files.map(({ file }) => file.spec_id))].map((id) => specById(metadata, id));
  const sources = new Set<Field>();
  const skipped = new Set<string>();
  for (const field of specs.flatMap((spec) => spec.fields)) {
    const source = schema.fields.find((each) => each.id === field["source-id"]);
    // For such a column, Spark gives the manifest's claim and not the file's values.
    const isHidden = run.cluster !== undefined && field.transform === "identity";
    if (!isHidden && isJudgeable(field, source)) sources.add(source);
    else if (field.transform !== "void") skipped.add(`${field.name} (${field.transform})`);
  }
  for (const field of skipped) run.notice(`The partition field ${field} is not verified.`);
  return [...sources];
}

/** Holds each file's row count and partition against its rows, the deleted ones included. */
export async function auditDataFiles(
  session: Session,
  metadata: TableMetadata,
  sources: readonly Field[],
  files: readonly LocalFile[],
  findings: Findings,
): Promise<void> {
  const numbers = new Map(files.map(({ file }, index) => [file, index]));
  const numberOf = (file: DataFile): number => required(numbers.get(file), "a file's number");
  const whole = files.map((each) => ({ ...each, deletes: [], deletePaths: [] }));
  const contents = await session.all<Contents & { file: number }>(`
    SELECT ${fileNumberSql(ADDRESS)} AS file, ${contentsSql(session.dialect, sources)}
    FROM (${await selectRows(session, metadata, sources, whole, numberOf)})
    GROUP BY 1`);

  const byNumber = new Map(contents.map((each) => [each.file, each]));
  for (const { file } of files) judgeDataFile(metadata, file, sources, byNumber.get(numberOf(file)), findings);
}

/** The select list of a file's `Contents`. */
export function contentsSql(dialect: Dialect, sources: readonly Field[]): string {
  const spans = sources
    .map((source) => quoteName(source.name))
    .map((name) =>
      dialect.struct([
        ["present", `count(${name})`],
        ["least", `min(${name})::VARCHAR`],
        ["greatest", `max(${name})::VARCHAR`],
      ]),
    );
  return `count(*) AS "rows", ${dialect.list(spans)} AS spans`;
}

/** `found` is undefined for a file with no rows. */
export function judgeDataFile(
  metadata: TableMetadata,
  file: DataFile,
  sources: readonly Field[],
  found: Contents | undefined,
  findings: Findings,
): void {
  const rows = Number(found?.rows ?? 0);
  if (rows !== file.record_count) {
    findings.addOnce("file-row-count", file.file_path, `${rows} rows, not ${file.record_count}`);
  }
  if (found) auditPartition(metadata, file, sources, found, findings);
}

function auditPartition(
  metadata: TableMetadata,
  file: DataFile,
  sources: readonly Field[],
  found: Contents,
  findings: Findings,
): void {
  const spec = specById(metadata, file.spec_id);
  for (const [index, field] of spec.fields.entries()) {
    const position = sources.findIndex((each) => each.id === field["source-id"]);
    const source = sources[position];
    if (!isJudgeable(field, source)) continue;
    const type = source.type as PrimitiveType;
    const { present, least, greatest } = required(found.spans[position], "a column's span");
    const ends = [least, greatest].filter((text) => text !== null);
    const span: Span = { hasNull: present < found.rows, ends: ends.map((text) => parseValue(type, text)) };
    if (fitsPartition(field.transform, type, span, file.partition[index] ?? null)) continue;
    const held = [...(ends.length > 0 ? [[...new Set(ends)].join(" to ")] : []), ...(span.hasNull ? ["NULL"] : [])];
    const claimed = partitionPath(spec, file.partition);
    findings.addOnce("file-partition", file.file_path, `${source.name} holds ${held.join(" and ")}, in ${claimed}`);
  }
}
