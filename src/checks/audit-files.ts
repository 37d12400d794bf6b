import { sumOf } from "../collections.ts";
import type { Dialect } from "../engine/dialect.ts";
import { identityColumns } from "../engine/narrow.ts";
import type { DeleteTarget, Slices } from "../engine/scanner.ts";
import { quoteName } from "../engine/sql.ts";
import { parseValue } from "../engine/value-text.ts";
import { required } from "../errors.ts";
import { computedFields } from "../history/settings.ts";
import { specById } from "../iceberg/metadata.ts";
import { partitionKey, partitionPath, timeTransform } from "../iceberg/partition.ts";
import { targetOf } from "../iceberg/position-deletes.ts";
import type {
  DataFile,
  Field,
  PartitionField,
  PrimitiveType,
  ScanFile,
  Schema,
  TableMetadata,
  Value,
} from "../iceberg/types.ts";
import { compareValues } from "../iceberg/values.ts";
import type { Run } from "../run/run.ts";
import { type Audit, scanOf } from "./audit.ts";
import type { Findings } from "./findings.ts";

/** Compares each file's row count and partition with its rows. Returns the key and validity of every live row. */
export function auditFiles(audit: Audit): Promise<Slices> {
  const { run, target, columns, inventory, findings } = audit;
  const { table, schema, history } = target;
  const { scanner, dialect } = run.engine;
  return run.stage("keys", async (stage) => {
    const scan = scanOf(audit, stage);
    const live = new Map(inventory.data.map(({ file }) => [file.file_path, file]));
    const positions = inventory.deletes.filter((file) => file.content === 1);
    await scanner.scanDeletes(scan, positions, (file, named) => auditDeleteFile(file, named, live, findings));

    const fields = [...identityColumns(history), history.validTo, ...computedFields(history)];
    const sources = [...new Set([history.validTo, ...partitionSources(run, table.metadata, schema, inventory.data)])];
    const rows = sumOf(inventory.data, ({ file }) => file.record_count);
    const keys = scanner.slices(columns.key, { rows, columns: fields.length });
    await scanner.scanData(
      scan,
      inventory.data,
      async (group) => {
        const contentsOf = await group.aggregate<Contents>(sources, contentsSql(dialect, sources));
        for (const file of group.files) {
          const found = contentsOf(file);
          auditRowCount(file, Number(found?.rows ?? 0), findings);
          if (found) auditPartition(table.metadata, file, sources, found, findings);
        }
        await keys.add(`SELECT ${columns.renaming(fields)} FROM (${await group.liveRows(fields)})`);
      },
      [...new Set([...fields, ...sources])],
    );
    return keys;
  });
}

function auditRowCount({ file_path, record_count }: DataFile, rows: number, findings: Findings): void {
  if (rows !== record_count) findings.addOnce("file-row-count", file_path, `${rows} rows, not ${record_count}`);
}

/** Readers pick delete files by partition and by target, so if either is wrong, deleted rows come back. */
function auditDeleteFile(
  file: DataFile,
  named: readonly DeleteTarget[],
  live: ReadonlyMap<string, DataFile>,
  findings: Findings,
): void {
  const rows = sumOf(named, (target) => Number(target.rows));
  auditRowCount(file, rows, findings);
  for (const { location } of named) {
    const [data, deletes] = [live.get(location), `it deletes rows of ${location}`];
    if (data && partitionKey(data) !== partitionKey(file)) {
      findings.addOnce("file-partition", file.file_path, `${deletes}, in another partition`);
    }
    if ((targetOf(file) ?? location) !== location) {
      findings.addOnce("file-bounds", file.file_path, `${deletes}, not of the file it is listed for`);
    }
  }
}

// Whether a file's rows lie in the partition that its manifest entry claims.

interface Contents {
  readonly rows: bigint;
  /** One for each partition source. */
  readonly spans: readonly { present: bigint; least: string | null; greatest: string | null }[];
}

const ORDER_KEEPING = /^(identity|year|month|day|hour|truncate\[\d+\])$/;
/** Their values do not come back exactly from text. */
const UNPRINTED_TYPES = /^(binary|fixed|float|double)/;

/** Whether a column's least and greatest values tell its rows' partition. They do not for `bucket`. */
function isJudgeable(field: PartitionField, source: Field | undefined): source is Field {
  return typeof source?.type === "string" && !UNPRINTED_TYPES.test(source.type) && ORDER_KEEPING.test(field.transform);
}

/** The columns that the files' partitions come from. Says so if a partition field cannot be verified. */
function partitionSources(
  run: Pick<Run, "engine" | "notice">,
  metadata: TableMetadata,
  schema: Schema,
  files: readonly ScanFile[],
): Field[] {
  const specs = [...new Set(files.map(({ file }) => file.spec_id))].map((id) => specById(metadata, id));
  const sources = new Set<Field>();
  const skipped = new Set<string>();
  for (const field of specs.flatMap((spec) => spec.fields)) {
    const source = schema.fields.find((each) => each.id === field["source-id"]);
    const isHidden = field.transform === "identity" && !run.engine.scanner.readsIdentityPartitions;
    if (!isHidden && isJudgeable(field, source)) sources.add(source);
    else if (field.transform !== "void") skipped.add(`${field.name} (${field.transform})`);
  }
  for (const field of skipped) run.notice(`The partition field ${field} is not verified.`);
  return [...sources];
}

/** The select list of a file's `Contents`. */
function contentsSql(dialect: Dialect, sources: readonly Field[]): string {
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
    const [hasNull, value] = [present < found.rows, file.partition[index] ?? null];
    const isWithin = (text: string): boolean => mapsTo(field.transform, type, parseValue(type, text), value);
    if (ends.every(isWithin) && (value === null || !hasNull)) continue;
    const values = [...(ends.length > 0 ? [[...new Set(ends)].join(" to ")] : []), ...(hasNull ? ["NULL"] : [])];
    const claimed = partitionPath(spec, file.partition);
    findings.addOnce("file-partition", file.file_path, `${source.name} holds ${values.join(" and ")}, in ${claimed}`);
  }
}

/** `value` is undefined if Iceberg cannot express it. */
function mapsTo(transform: string, type: PrimitiveType, value: Value | undefined, claimed: Value | null): boolean {
  if (value === undefined || claimed === null) return false;
  if (transform === "identity") return compareValues(type, value, claimed) === 0;
  const width = /^truncate\[(\d+)\]$/.exec(transform)?.[1];
  if (width === undefined) return timeTransform(transform, type, value) === claimed;
  if (typeof value === "string") return [...value].slice(0, Number(width)).join("") === claimed;
  const floor = BigInt(claimed as number | bigint);
  const above = BigInt(value as number | bigint) - floor;
  return floor % BigInt(width) === 0n && above >= 0n && above < BigInt(width);
}
