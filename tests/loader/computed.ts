// The surrogate key as docs/surrogate-keys.md defines it, with no SQL.
import { createHash } from "node:crypto";
import { expect } from "vitest";
import { commitChange } from "../../src/catalog/commit.ts";
import { nameList } from "../../src/engine/sql.ts";
import { currentSchema } from "../../src/iceberg/metadata.ts";
import { OPEN } from "./support.ts";

export const BOTH = { surrogateKey: "sk", currentFlag: "is_current" };

export const surrogate = (...parts) =>
  createHash("sha256")
    .update(parts.map((part) => String(part).replaceAll("%", "%25").replaceAll("|", "%7C")).join("|"))
    .digest("hex")
    .slice(0, 32);

export const micros = (iso) => BigInt(Date.parse(iso)) * 1000n;

/** For a table with the default key and validity columns. Returns its rows. */
export async function expectComputed(lake, count) {
  const rows = await lake.rows("t");
  expect(rows.map(({ sk, is_current }) => [sk, is_current])).toEqual(
    rows.map(({ id, eff_from_dt, eff_to_dt }) => [surrogate(id, micros(eff_from_dt)), eff_to_dt === OPEN]),
  );
  expect(rows).toHaveLength(count);
  return rows;
}

/** Puts these rows in place of the table's, past every rule, as another engine's UPDATE would. */
export async function plant(lake, select) {
  const { table } = await lake.inspect("t");
  const names = nameList(currentSchema(table.metadata).fields);
  await lake.run(async (run) => {
    const files = await run.engine.writeTable(table, `SELECT ${names} FROM (${select})`);
    await files((added) => commitChange(run, table, { added: [...added], removed: [], removeAll: true, summary: {} }));
  });
}
