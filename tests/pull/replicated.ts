import { randomBytes } from "node:crypto";
import { onTestFinished } from "vitest";
import { queryPostgres } from "../support/services.ts";
import { type Keys, newPull } from "./support.ts";

/** A `[pull.p]` that replicates a new table. In `sql`, `$t` is the name of that table, its publication and its slot. */
export async function newReplicated(uri: string, keys: Keys = {}) {
  const name = `source_${randomBytes(4).toString("hex")}`;
  const sql = (text: string) => queryPostgres(uri, text.replaceAll("$t", name));
  const ours = "FROM pg_replication_slots WHERE slot_name LIKE '$t%'";
  onTestFinished(async () => void (await sql(`SELECT pg_drop_replication_slot(slot_name) ${ours} AND NOT active`)));
  const site = await newPull({ uri, from: name, strategy: "replication", publication: name, slot: name, ...keys });
  return {
    ...site,
    name,
    sql,
    slotPosition: async () => (await sql(`SELECT confirmed_flush_lsn AS at ${ours}`))[0]?.at,
    /** Each version as its values, with a star if it is open. */
    versions: async () =>
      (await site.rows()).map(({ eff_from_dt: _, eff_to_dt, ...values }) => {
        const text = Object.values(values).map((value) => String(value).slice(0, 8));
        return `${text.join(" ")}${eff_to_dt === null || String(eff_to_dt) > "5000" ? " *" : ""}`;
      }),
  };
}
