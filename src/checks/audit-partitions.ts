// Whether a file's rows lie in the partition that its manifest entry claims.
import type { Dialect } from "../engine/dialect.ts";
import type { Scanner } from "../engine/scanner.ts";
import { memberSql } from "../engine/sql.ts";
import { floatFromText, floatText, isFloat } from "../engine/types.ts";
import { parseValue } from "../engine/value-text.ts";
import { required } from "../errors.ts";
import { specById } from "../iceberg/metadata.ts";
import { partitionPath, timeTransform } from "../iceberg/partition.ts";
import { fieldPath } from "../iceberg/schema.ts";
import { sizedTransform, truncated } from "../iceberg/transforms.ts";
import type { DataFile, Field, PartitionField, ScanFile, Schema, TableMetadata, Value } from "../iceberg/types.ts";
import { compareValues, typeName } from "../iceberg/values.ts";
import type { Run } from "../run/run.ts";
import type { Findings } from "./findings.ts";

/** A value of each row, whose least and greatest in a file tell whether all rows are in one partition. */
export interface Probe {
  readonly field: PartitionField;
  readonly column: Field;
  /** For messages. */
  readonly name: string;
  readonly sql: string;
  /** Whether a value, given as text, belongs in this partition. */
  fits(text: string, claimed: Value): boolean;
}

export interface Contents {
  readonly rows: bigint;
  /** One for each probe. Absent if there are none. */
  readonly spans?: readonly { present: bigint; least: string | null; greatest: string | null }[];
}

function probeFor(scanner: Scanner, schema: Schema, field: PartitionField): Probe | undefined {
  const { transform } = field;
  const path = fieldPath(schema.fields, field["source-id"]) ?? [];
  const [column, type] = [path[0], path.at(-1)?.type];
  if (!column || typeof type !== "string") return undefined;
  const [name, value] = [path.map((each) => each.name).join("."), memberSql(path)];
  const sized = sizedTransform(transform, type);
  if (sized?.name === "bucket") {
    const sql = scanner.partitionBucket(sized.size, value, type);
    return { field, column, name: `the bucket of ${name}`, sql, fits: (text, claimed) => Number(text) === claimed };
  }
  // The other transforms keep the order of values.
  const isKnown =
    transform === "identity" ? scanner.readsIdentityPartitions : /^(year|month|day|hour)$/.test(transform);
  if (!sized && !isKnown) return undefined;
  const isBytes = /^(binary|fixed)$/.test(typeName(type));
  const fits = (text: string, claimed: Value): boolean => {
    const found = isBytes
      ? Buffer.from(text, "hex")
      : isFloat(type)
        ? floatFromText(type, text)
        : parseValue(type, text);
    if (found === undefined) return false;
    if (!sized && transform !== "identity") return timeTransform(transform, type, found) === claimed;
    return compareValues(type, sized ? truncated(sized.size, found) : found, claimed) === 0;
  };
  return { field, column, name, sql: isBytes ? `hex(${value})` : isFloat(type) ? floatText(value) : value, fits };
}

/** Says so if a partition field of the files cannot be verified. */
export function partitionProbes(
  run: Pick<Run, "engine" | "notice">,
  metadata: TableMetadata,
  schema: Schema,
  files: readonly ScanFile[],
): Probe[] {
  const specs = [...new Set(files.map(({ file }) => file.spec_id))].map((id) => specById(metadata, id));
  const fields = new Map(specs.flatMap((spec) => spec.fields).map((field) => [meaningOf(field), field]));
  return [...fields.values()].flatMap((field) => {
    const probe = probeFor(run.engine.scanner, schema, field);
    if (probe || field.transform === "void") return probe ?? [];
    run.notice(`The partition field ${field.name} (${field.transform}) is not verified.`);
    return [];
  });
}

const meaningOf = (field: PartitionField): string => `${field["source-id"]} ${field.transform}`;

/** The select list of a file's `Contents`. */
export function contentsSql(dialect: Dialect, probes: readonly Probe[]): string {
  const spans = probes.map(({ sql }) =>
    dialect.struct([
      ["present", `count(${sql})`],
      ["least", `min(${sql})::VARCHAR`],
      ["greatest", `max(${sql})::VARCHAR`],
    ]),
  );
  return `count(*) AS "rows"${spans.length > 0 ? `, ${dialect.list(spans)} AS spans` : ""}`;
}

export function auditPartition(
  metadata: TableMetadata,
  file: DataFile,
  probes: readonly Probe[],
  found: Contents,
  findings: Findings,
): void {
  const spec = specById(metadata, file.spec_id);
  for (const [index, field] of spec.fields.entries()) {
    const position = probes.findIndex((each) => meaningOf(each.field) === meaningOf(field));
    const probe = probes[position];
    if (!probe) continue;
    const { present, least, greatest } = required(found.spans?.[position], "a column's span");
    const ends = [least, greatest].filter((text) => text !== null);
    const [hasNull, value] = [present < found.rows, file.partition[index] ?? null];
    if (value === null ? ends.length === 0 : !hasNull && ends.every((text) => probe.fits(text, value))) continue;
    const values = [...(ends.length > 0 ? [[...new Set(ends)].join(" to ")] : []), ...(hasNull ? ["NULL"] : [])];
    const claimed = partitionPath(spec, file.partition);
    findings.addOnce("file-partition", file.file_path, `${probe.name} holds ${values.join(" and ")}, in ${claimed}`);
  }
}
