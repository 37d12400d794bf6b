import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { failure } from "../support/failure.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { type Keys, newPull } from "./support.ts";

const HIDE_FOUR = "ALTER TABLE clients ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON clients USING (id <> 4)";
const REFUSED = failure("refused", /security on public.clients is new or has changed.*--accept-row-security/);

/** Four clients, read by a user who does not own them. `$user` in SQL is that user. */
async function newSource(keys: Keys, setup = "") {
  const uri = await newDatabase();
  const user = `reader_${randomBytes(4).toString("hex")}`;
  const sql = (text: string) => queryPostgres(uri, text.replaceAll("$user", user));
  await sql(`CREATE USER $user PASSWORD 'reader-password'; CREATE TABLE clients AS SELECT generate_series(1, 4) AS id;
    GRANT SELECT ON clients TO $user; ${setup}`);
  const site = await newPull({ uri, user, password: "reader-password", from: "clients", kind: "snapshot", ...keys });
  const open = async () => (await site.rows()).filter((row) => /^5999/.test(String(row.eff_to_dt))).map(({ id }) => id);
  return { ...site, sql, open };
}

test.each<[string, string]>([
  ["clients", ""],
  [
    "shown",
    `CREATE ROLE $user_owner; GRANT SELECT ON clients TO $user_owner; REVOKE SELECT ON clients FROM $user;
     CREATE VIEW shown AS SELECT * FROM clients; ALTER VIEW shown OWNER TO $user_owner; GRANT SELECT ON shown TO $user`,
  ],
  [
    "listed() AS id",
    "CREATE FUNCTION listed() RETURNS SETOF int LANGUAGE plpgsql AS 'BEGIN RETURN QUERY SELECT * FROM clients; END'",
  ],
])("a policy that appears under %s is refused until it is accepted", async (from, setup) => {
  const { pull, sql, open, notices } = await newSource({ from }, setup);
  await pull({ at: "2024-01-01" });
  await sql(HIDE_FOUR);
  await expect(pull({ at: "2024-02-01" })).rejects.toSatisfy(REFUSED);
  expect(await open()).toEqual([1, 2, 3, 4]);
  await pull({ at: "2024-02-01", acceptRowSecurity: true });
  expect((await pull({ at: "2024-03-01" })).status).toBe("unchanged");
  expect(await open()).toEqual([1, 2, 3]);
  expect(notices.join()).toMatch(/reads only the rows that row-level security on public.clients shows/);
});

test("a standing policy keeps working until it changes, and those of other users or commands do not count", async () => {
  const { pull, sql, open } = await newSource({}, HIDE_FOUR);
  await pull({ at: "2024-01-01" });
  await sql(`CREATE POLICY others ON clients TO postgres USING (false);
    CREATE POLICY writes ON clients FOR DELETE USING (false)`);
  expect((await pull({ at: "2024-02-01" })).status).toBe("unchanged");
  await sql("CREATE POLICY fewer ON clients AS RESTRICTIVE TO $user USING (id <> 3)");
  await expect(pull({ at: "2024-03-01" })).rejects.toSatisfy(REFUSED);
  await sql("ALTER USER $user BYPASSRLS");
  await pull({ at: "2024-03-01" });
  expect(await open()).toEqual([1, 2, 3, 4]);
});

test("a mark does not pass rows that a new policy hides, and the way to those rows is named", async () => {
  const { pull, sql, open, notices } = await newSource(
    { hwm: "id", keep_missing: true },
    "DELETE FROM clients WHERE id = 4",
  );
  await pull();
  await sql(HIDE_FOUR);
  await expect(pull()).rejects.toSatisfy(REFUSED);
  await pull({ acceptRowSecurity: true });
  await sql("INSERT INTO clients VALUES (4), (5)");
  await pull();
  await sql("ALTER TABLE clients DISABLE ROW LEVEL SECURITY; INSERT INTO clients VALUES (6)");
  await pull();
  expect(notices.at(-1)).toMatch(/has changed.*run once with --reset-mark/);
  await pull({ resetMark: true });
  expect(await open()).toEqual([1, 2, 3, 4, 5, 6]);
});
