import { randomBytes } from "node:crypto";
import { appendFile } from "node:fs/promises";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { asSql, type Version } from "./model.ts";
import { type Site, TABLE } from "./site.ts";

let database: Promise<string> | undefined;

/** Gives a site an empty Postgres table, and a section that pulls it into the site's table. `$t` is its name. */
export async function addPull(site: Site, settings: string) {
  database ??= newDatabase();
  const uri = await database;
  const from = `source_${randomBytes(6).toString("hex")}`;
  await queryPostgres(uri, `CREATE TABLE ${from} (id int, label text, eff_from_dt date, eff_to_dt date, seq int)`);
  const section = `[pull.${TABLE}]\nuri = ${uri}\nfrom = ${from}\ntable = ${TABLE}`;
  await appendFile(site.options.config, `\n${section}\n${settings.replaceAll("$t", from)}\n`);
  return {
    uri,
    sql: (text: string) => queryPostgres(uri, text.replaceAll("$t", from)),
    add: (rows: readonly Version[], seq: number) =>
      queryPostgres(uri, `INSERT INTO ${from} SELECT *, ${seq} FROM (${asSql(rows)}) AS added`),
  };
}
