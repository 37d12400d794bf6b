// Iceberg's paths are absolute, so a fixture lives in a bucket of a fixed name, on whichever S3 server the test has.
import { fileURLToPath } from "node:url";

export const FIXTURE = fileURLToPath(new URL("../fixtures/format-1", import.meta.url));
export const BUCKET = "scd2-format-1";
export const ROOT = `s3://${BUCKET}`;
export const NAME = { namespace: "default", name: "accounts" };

/** Four columns of a version; the others follow from them. */
export function versions(...rows: [id: number, name: string | null, from: string, to: string][]): string {
  const values = rows.map(
    ([id, name, from, to]) => `(${id}, ${name === null ? "NULL" : `'${name}'`}, '${from}', '${to}')`,
  );
  return `SELECT id::BIGINT AS id, name::VARCHAR AS name, (id * 10.25)::DECIMAL(12, 2) AS balance,
      {'region': id::INTEGER, 'tags': [name::VARCHAR]} AS details, since::DATE AS eff_from_dt, until::DATE AS eff_to_dt
    FROM (VALUES ${values.join(", ")}) AS versions(id, name, since, until)`;
}
