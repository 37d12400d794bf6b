import { expect, test } from "vitest";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { withLayout } from "../../src/iceberg/layout.ts";
import { currentSchema, defaultSpec } from "../../src/iceberg/metadata.ts";
import { check, rollback, show } from "../../src/index.ts";
import { alterSchema, metadataOf } from "../iceberg/foreign.ts";
import { newTable } from "../loader/support.ts";

const OPEN = "DATE '2024-01-01' AS eff_from_dt, DATE '5999-12-31' AS eff_to_dt";
const narrow = (id) => `SELECT ${id}::INT AS id, 0.5::FLOAT AS ratio, {city: 'Oslo'} AS home, ${OPEN}`;
const WIDE = `SELECT 5000000000 AS id, 0.2::DOUBLE AS ratio, {city: 'Rome', zip: 1} AS home, ${OPEN}, 'x' AS extra`;

const schemaOf = async (t) => currentSchema(await metadataOf(t));

test("a rollback takes back the columns that a load added, leaves those it widened, and can be undone", async () => {
  const t = await newTable();
  const first = await t.init(narrow(1));
  const before = await t.rows("t");
  const second = await t.join(WIDE);
  const after = await t.rows("t");

  expect(await rollback({ ...t.common, to: first.snapshotId })).toMatchObject({ restoresColumns: true });
  expect(await t.rows("t")).toEqual(before);
  expect((await schemaOf(t)).fields.slice(0, 2)).toMatchObject([{ type: "long" }, { type: "double" }]);
  expect(await t.join(narrow(2))).toMatchObject({ status: "committed" });
  expect(await check({ ...t.common, deep: true })).toMatchObject({ status: "passed" });
  const undone = await show({ ...t.common, snapshot: second.snapshotId, id: ["5000000000"], write: () => {} });
  expect(undone.rows.selected).toBe(1);

  await rollback({ ...t.common, to: second.snapshotId });
  expect(await t.rows("t")).toEqual(after);
  expect(await check({ ...t.common, deep: true })).toMatchObject({ status: "passed" });
});

test("a column that another engine added before such a load stays", async () => {
  const t = await newTable();
  const first = await t.init(narrow(1));
  const { table } = await t.inspect("t");
  const schema = currentSchema(table.metadata);
  const altered = withLayout(table.metadata, {
    schema: { ...schema, fields: [...schema.fields, { id: 50, name: "theirs", type: "int", required: false }] },
    spec: defaultSpec(table.metadata),
    sortOrder: table.metadata["sort-orders"].at(-1),
    properties: {},
  });
  await t.run((run) => commitMetadata(run, table, altered));
  await t.join(WIDE, { fillMissing: true });
  await rollback({ ...t.common, to: first.snapshotId });
  expect(Object.keys((await t.rows("t"))[0])).toEqual([...schema.fields.map(({ name }) => name), "theirs"]);
});

test("no type narrows across a replace either", async () => {
  const t = await newTable();
  const row = (type) => `SELECT 1 AS id, [1::${type}] AS amounts, ${OPEN}`;
  const first = await t.init(row("DECIMAL(5, 2)"));
  await t.join(row("DECIMAL(20, 2)"));
  await t.init(row("DECIMAL(20, 2)"), { replace: true });
  await rollback({ ...t.common, to: first.snapshotId });
  expect((await schemaOf(t)).fields[1].type.element).toBe("decimal(20, 2)");
  expect((await t.rows("t"))[0].amounts).toEqual(["1.00"]);
});

test("a rollback that drops an identifier column leaves no identifier fields", async () => {
  const t = await newTable();
  const first = await t.init(narrow(1));
  await t.join(WIDE.replace("5000000000", "1"));
  await alterSchema(t, (fields) => {
    const ids = [fields[0].id, fields.at(-1).id];
    return {
      fields: fields.map((each) => ({ ...each, required: ids.includes(each.id) })),
      "identifier-field-ids": ids,
    };
  });
  await rollback({ ...t.common, to: first.snapshotId });
  expect((await schemaOf(t))["identifier-field-ids"]).toEqual([]);
});
