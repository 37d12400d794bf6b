import pg from "pg";

export const ROOT = "s3://scd2-format-2";

/** The jobs that wrote the fixture of format 2, and that go on with it. */
export function jobs(postgresUri: string): string {
  return `
[table.rates]
kind = snapshot
[pull.clients]
uri = ${postgresUri}
from = clients
table = clients
hwm = seq
kind = events
time = changed
order_by = seq
[mart.daily]
facts = table:rates
time = eff_from_dt
period = day
measures = sum(rate) AS total
`;
}

/** The same for format 3. */
export function pullOfCities(postgresUri: string): string {
  return `[pull.cities]\nuri = ${postgresUri}\nfrom = clients\ntable = cities\nhwm = seq\nkind = events\ntime = changed\n`;
}

/** The same for format 4. */
export function replicationOfCities(postgresUri: string): string {
  return `[pull.cities]\nuri = ${postgresUri}\nfrom = clients\ntable = cities\nstrategy = replication\npublication = lake\nslot = format_4\n`;
}

export const PUBLISH = "ALTER TABLE clients ADD PRIMARY KEY (id); CREATE PUBLICATION lake FOR TABLE clients";

/** Rows of `(seq, id, city, changed)`. */
export async function createClients(postgresUri: string, values: string, then = ""): Promise<void> {
  const client = new pg.Client(postgresUri);
  await client.connect();
  await client
    .query(
      `CREATE TABLE clients (seq bigint, id int, city text, changed date); INSERT INTO clients VALUES ${values}; ${then}`,
    )
    .finally(() => client.end());
}
