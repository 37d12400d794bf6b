// Random transactions on one Postgres table, and an oracle for any history that follows it. The oracle reads what each
// commit left in the table, so it shares nothing with a change feed.
import assert from "node:assert/strict";
import pg from "pg";
import { seeded } from "../faults/random.ts";

type Row = Record<string, unknown>;

const KEYS = 12;
const COLUMNS = ["id", "stamp", "name", "amount", "body"];
const NAMES = ["NULL", "''", "'NULL'", `E'a,"b"\\n\\\\'`, "'Жук'", "'plain'"];

/** A source's row or a version, as text that is the same for both. */
const valuesOf = (row: Row) =>
  JSON.stringify(COLUMNS.map((name) => (name === "amount" && row[name] !== null ? Number(row[name]) : row[name])));
const shown = (values: string) => values.replace(/(.{60}).{40,}/, "$1...");

/**
 * Creates `table (id int PRIMARY KEY, stamp int, name text, amount numeric(12, 2), body text)` with a few rows. Each
 * write has a `stamp` of its own, and most values of `body` are stored out of line. Call `close` at the end.
 */
export async function newWorkload(uri: string, { seed = 1, table = "clients" } = {}) {
  const random = seeded(seed, 0);
  const [reader, first, second] = [new pg.Client(uri), new pg.Client(uri), new pg.Client(uri)];
  await Promise.all([reader, first, second].map((client) => client.connect()));
  let stamp = 0;
  let current = new Map<number, string>();
  /** By key, what each transaction left. Null is a delete. */
  let states = new Map<number, (string | null)[]>();
  /** Every value that a committed statement wrote. */
  const written = new Set<string>();

  const body = () => random.pick([`repeat('${stamp} body ', 500)`, `repeat('${stamp} more ', 600)`, "'short'", "NULL"]);
  const amount = () => (random.below(2_000_000) - 1_000_000) / 100;
  const insert = (id: number) =>
    `INSERT INTO ${table} VALUES (${id}, ${++stamp}, ${random.pick(NAMES)}, ${amount()}, ${body()}) RETURNING *`;
  const update = (id: number, set: string) =>
    `UPDATE ${table} SET stamp = ${++stamp}, ${set} WHERE id = ${id} RETURNING *`;

  async function observe() {
    const { rows } = await reader.query(`SELECT * FROM ${table}`);
    const next = new Map<number, string>(rows.map((row) => [row.id, valuesOf(row)]));
    for (const id of new Set([...current.keys(), ...next.keys()])) {
      if (current.get(id) !== next.get(id)) states.set(id, [...(states.get(id) ?? []), next.get(id) ?? null]);
    }
    for (const values of next.values()) written.add(values);
    current = next;
  }

  /** A transaction that keeps to `keys`, so that it waits for no other. It pauses after each statement. */
  async function* transaction(client: pg.Client, keys: number[], truncates = false) {
    const wrote: string[] = [];
    const present = new Set(keys.filter((id) => current.has(id)));
    function statement() {
      const id = random.pick(keys);
      const free = keys.filter((key) => !present.has(key));
      const choice = present.has(id) ? random.pick(["name", "amount", "body", "key", "delete"]) : "insert";
      if (choice === "insert") {
        present.add(id);
        return insert(id);
      }
      if (choice === "name") return update(id, `name = ${random.pick(NAMES)}`);
      if (choice === "body") return update(id, `body = ${body()}`);
      if (choice === "amount" || (choice === "key" && free.length === 0)) return update(id, `amount = ${amount()}`);
      present.delete(id);
      if (choice === "delete") return `DELETE FROM ${table} WHERE id = ${id}`;
      const to = random.pick(free);
      present.add(to);
      return update(id, `id = ${to}`);
    }

    await client.query("BEGIN");
    const count = random.pick([1, 1, 2, 3, 6]) + (truncates ? 2 : 0);
    const truncateAt = truncates ? random.below(count) : -1;
    for (let step = 0; step < count; step++) {
      if (step === truncateAt) present.clear();
      const { rows } = await client.query(step === truncateAt ? `TRUNCATE ${table}` : statement());
      wrote.push(...rows.map(valuesOf));
      yield;
    }
    if (!truncates && random.below(8) === 0) return void (await client.query("ROLLBACK"));
    await client.query("COMMIT");
    for (const values of wrote) written.add(values);
    await observe();
  }

  async function interleave(open: AsyncGenerator[]) {
    while (open.length > 0) {
      const next = random.pick(open);
      if ((await next.next()).done) open.splice(open.indexOf(next), 1);
    }
  }

  await reader.query(`
    CREATE TABLE ${table} (id int PRIMARY KEY, stamp int, name text, amount numeric(12, 2), body text);
    ALTER TABLE ${table} ALTER body SET STORAGE EXTERNAL`);
  const all = Array.from({ length: KEYS }, (_, index) => index + 1);
  for (const id of all.slice(0, KEYS / 2)) await reader.query(insert(id));
  await observe();

  return {
    table,

    /** Each round is one transaction, or two whose statements alternate. */
    async run(rounds: number) {
      for (let round = 0; round < rounds; round++) {
        const mine = all.filter(() => random.below(2) === 0);
        const others = all.filter((id) => !mine.includes(id));
        const isAlone = random.below(2) === 0 || mine.length === 0 || others.length === 0;
        await interleave(isAlone ? [transaction(first, all)] : [transaction(first, mine), transaction(second, others)]);
      }
    },

    /** One transaction with a TRUNCATE among its statements. */
    truncate: () => interleave([transaction(first, all, true)]),

    /** Asks of a history only what the table holds from here on, as after an initial copy. */
    forgetPast() {
      states = new Map([...current].map(([id, values]) => [id, [values]]));
    },

    /** `versions` are those of `lake.rows`: sorted by key and start, with ends that are exclusive. */
    assertHistory(versions: readonly Row[], { validFrom = "eff_from_dt", validTo = "eff_to_dt" } = {}) {
      const isOpen = (version: Row) => version[validTo] === null || String(version[validTo]) > "5000";
      const expected = [...current].sort(([a], [b]) => a - b).map(([, values]) => values);
      assert.deepEqual(versions.filter(isOpen).map(valuesOf), expected, "the current rows must equal the source's");
      for (const values of versions.map(valuesOf)) assert.ok(written.has(values), `nobody committed ${shown(values)}`);

      for (const [id, wanted] of states) {
        const own = versions.filter((version) => version.id === id);
        const line = own.flatMap((version, index) =>
          isOpen(version) || version[validTo] === own[index + 1]?.[validFrom]
            ? [valuesOf(version)]
            : [valuesOf(version), null],
        );
        let from = 0;
        for (const state of wanted) {
          from = line.indexOf(state, from) + 1;
          assert.ok(from > 0, `key ${id} lacks ${state ? shown(state) : "a delete"}, or has it out of order`);
        }
      }
    },

    close: () => Promise.all([reader, first, second].map((client) => client.end())),
  };
}
