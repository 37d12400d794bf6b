// The statements of a load that only Spark has. Arguments are SQL, except where they are columns.
import type { Field } from "../../iceberg/types.ts";
import { nameList, quoteName } from "../sql.ts";
import { sqlType } from "../types.ts";

/** The file of a row of an Iceberg table, and its position there, from 0. */
export const ROW_ORIGIN = { file: "_file", position: "_pos" } as const;

/** The same for a row of a Parquet file. Spark spells a location as a URI, and with Hadoop's schemes. */
export const FILE_ORIGIN = {
  location: `regexp_replace(regexp_replace(url_decode(replace(_metadata.file_path, '+', '%2B')),
    '^file:/+', 'file:///'), '^s3a:', 's3:')`,
  position: "_metadata.row_index",
} as const;

export function atSnapshot(table: string, snapshotId: bigint): string {
  return `${table} VERSION AS OF ${snapshotId}`;
}

/** Session options that put these into the summary of each snapshot that Spark commits. */
export function summaryOptions(summary: Readonly<Record<string, string>>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(summary).map(([key, value]) => [`spark.sql.iceberg.snapshot-property.${key}`, value]),
  );
}

interface Merge {
  readonly target: string;
  readonly fields: readonly Field[];
  readonly identity: readonly Field[];
  /** A SELECT of the identities whose rows leave. */
  readonly leaving: string;
  /** A SELECT of whole rows. */
  readonly arriving: string;
  /** A condition on the alias `stored` that every leaving row meets. Files that cannot meet it are not read. */
  readonly within: string;
  /** Whether a replaced row must keep its row id. */
  readonly inPlace: boolean;
}

/**
 * Unless `inPlace`, a replaced row leaves and arrives, where an UPDATE would make Spark check that no stored row matches twice, at the
 * cost of carrying an id for every row of every rewritten file.
 */
export function mergeInto({ target, fields, identity, leaving, arriving, within, inPlace }: Merge): string {
  const names = fields.map((field) => quoteName(field.name));
  const padded = fields.map(({ id, name, type }) =>
    identity.some((field) => field.id === id) ? quoteName(name) : `CAST(NULL AS ${sqlType(type)})`,
  );
  const same = identity.map(({ name }) => `stored.${quoteName(name)} = changes.${quoteName(name)}`);
  const gone = inPlace
    ? `(${leaving}) ANTI JOIN (SELECT ${nameList(identity)} FROM (${arriving})) USING (${nameList(identity)})`
    : `(${leaving})`;
  const matched = inPlace
    ? `WHEN MATCHED AND changes.__scd2_leaves THEN DELETE
      WHEN MATCHED THEN UPDATE SET ${names.map((name) => `${name} = changes.${name}`).join(", ")}`
    : "WHEN MATCHED THEN DELETE";
  return `MERGE INTO ${target} AS stored
    USING (
      SELECT ${nameList(fields)}, false AS __scd2_leaves FROM (${arriving})
      UNION ALL SELECT ${padded.join(", ")}, true FROM ${gone}
    ) AS changes
    ON ${inPlace ? "" : "changes.__scd2_leaves AND "}${same.join(" AND ")} AND ${within}
    ${matched}
    WHEN NOT MATCHED AND NOT changes.__scd2_leaves THEN
      INSERT (${names.join(", ")}) VALUES (${names.map((name) => `changes.${name}`).join(", ")})`;
}

/** Each row of a SELECT as one `line` of JSON. */
export function selectJsonLines(select: string): string {
  const time = "yyyy-MM-dd HH:mm:ss.SSSSSS";
  return `SELECT to_json(struct(*), map('ignoreNullFields', 'false', 'timestampNTZFormat', '${time}',
    'timestampFormat', '${time}x')) AS line FROM (${select})`;
}
