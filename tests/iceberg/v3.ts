import { commitMetadata } from "../../src/catalog/commit.ts";
import { LINEAGE_FIELDS } from "../../src/iceberg/lineage.ts";
import { currentSchema, currentSnapshot } from "../../src/iceberg/metadata.ts";
import type { Lake } from "../support/lake.ts";

const START = "CASE WHEN id % 2 = 0 THEN DATE '2020-01-01' ELSE DATE '2020-02-01' END";

/** Open versions of the keys from 0. Odd and even keys start in different months. */
export const opening = (count: number) =>
  `SELECT id, 'old' AS v, ${START} AS eff_from_dt, DATE '5999-12-31' AS eff_to_dt FROM range(${count}) AS t(id)`;

/** An increment that closes these keys' versions, and opens new ones. */
export const closing = (ids: number[]) => `
  WITH keys AS (SELECT unnest([${ids}])::BIGINT AS id)
  SELECT id, 'old' AS v, ${START} AS eff_from_dt, DATE '2020-12-31' AS eff_to_dt FROM keys
  UNION ALL SELECT id, 'new', DATE '2021-01-01', DATE '5999-12-31' FROM keys`;

/** By `id v`: each row's id, and the sequence number of its last change. */
export async function lineageOf(lake: Lake, name: string): Promise<Record<string, number[]>> {
  const { table } = await lake.inspect(name);
  const fields = [...currentSchema(table.metadata).fields.slice(0, 2), ...LINEAGE_FIELDS];
  const rows = await lake.run(async ({ engine }) => {
    const { select } = await engine.readTable({ ...table, snapshot: currentSnapshot(table.metadata), fields });
    return engine.all(select);
  });
  return Object.fromEntries(
    rows.map(({ id, v, ...lineage }) => [
      `${id} ${v}`,
      Object.values(lineage).map((each) => Number(each ?? Number.NaN)),
    ]),
  );
}

/** Changes the columns of `t`, as another engine would. */
export async function changeColumns(lake: Lake, change) {
  const { table: stored } = await lake.inspect("t");
  const { metadata } = stored;
  const schema = currentSchema(metadata);
  const id = schema["schema-id"] + 1;
  const schemas = [...metadata.schemas, { ...schema, "schema-id": id, fields: change(schema.fields) }];
  await lake.run((run) =>
    commitMetadata(run, stored, { ...metadata, schemas, "current-schema-id": id, "last-column-id": 99 }),
  );
}
