// Records as Debezium writes them, made here from its documented formats.
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { stringify } from "lossless-json";
import type { Lake } from "../../support/lake.ts";

export const UNAVAILABLE = "__debezium_unavailable_value";
export const FIRST_MS = Date.UTC(2024, 0, 1);

/** A change from Postgres. Its position is also its second of 2024. */
export function change(op: string, lsn: number, row: object | null, source: object = {}, rest: object = {}) {
  return {
    before: op === "d" ? row : null,
    after: op === "d" ? null : row,
    source: { db: "shop", schema: "public", table: "clients", ts_ms: FIRST_MS + lsn * 1000, txId: lsn, lsn, ...source },
    op,
    ts_ms: FIRST_MS,
    ...rest,
  };
}

export function withSchema(fields: Record<string, object>, payload: object) {
  const row = { type: "struct", fields: Object.entries(fields).map(([field, type]) => ({ ...type, field })) };
  return { schema: { type: "struct", fields: ["before", "after"].map((field) => ({ ...row, field })) }, payload };
}

export const named = (type: string, name: string) => ({ type, name: `io.debezium.${name}` });

export const decimal = (precision: number, scale: number) => ({
  type: "bytes",
  name: "org.apache.kafka.connect.data.Decimal",
  parameters: { scale: `${scale}`, "connect.decimal.precision": `${precision}` },
});

/** Java's `BigInteger.toByteArray`. */
export function base64Of(unscaled: bigint) {
  let bytes = 1;
  while (BigInt.asIntN(bytes * 8, unscaled) !== unscaled) bytes++;
  return Buffer.from(
    BigInt.asUintN(bytes * 8, unscaled)
      .toString(16)
      .padStart(bytes * 2, "0"),
    "hex",
  ).toString("base64");
}

/** A text is written as it is. */
export const linesOf = (records: unknown[]) =>
  records.map((record) => `${typeof record === "string" ? record : stringify(record)}\n`).join("");

export async function save(lake: Lake, name: string, records: unknown[]) {
  await writeFile(join(lake.dir, name), linesOf(records));
  return join(lake.dir, name);
}
