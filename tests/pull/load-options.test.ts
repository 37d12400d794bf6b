import { beforeAll, expect, test } from "vitest";
import { micros, surrogate } from "../loader/computed.ts";
import { failure } from "../support/failure.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { newPull } from "./support.ts";

let uri: string;
beforeAll(async () => {
  uri = await newDatabase();
});

const lines = (rows: object[]) => rows.map((row) => Object.values(row).join(" "));

test("dated snapshots load incrementally by their date, and by nothing else", async () => {
  const { pull, set, rows } = await newPull({
    uri,
    from: "(VALUES (1, 'a', DATE '2024-01-01'), (2, 'b', '2024-01-01'), (1, 'a', '2024-01-03')) AS s (id, name, day)",
    kind: "snapshot",
    at_column: "day",
    hwm: "id",
  });
  await expect(pull()).rejects.toSatisfy(failure("usage", /Set hwm = day/));
  await set({ hwm: "day" });
  await pull();
  expect(await pull()).toMatchObject({ status: "unchanged" });
  expect(lines(await rows())).toEqual(["1 a 2024-01-01 5999-12-31", "2 b 2024-01-01 2024-01-02"]);
});

test("the options of partial events and of shaping reach the load", async () => {
  const { pull, set, rows } = await newPull({
    uri,
    from: `(VALUES (1, 'a', 'x', 1), (1, NULL, 'y', 2), (1, 'b', '?', 3), (2, 'c', 'z', 4), (NULL, NULL, NULL, 5)) AS s (id, name, note, n)`,
    columns: "*, DATE '2024-01-01' + n AS day",
    kind: "events",
    time: "day",
    keep_previous: "null",
    unchanged_marker: "?",
    truncate_when: "id IS NULL",
    source_where: "n <> 4",
    select: "id, name AS label, note, day",
  });
  await pull();
  expect(lines(await rows())).toEqual([
    "1 a x 2024-01-02 2024-01-02",
    "1 a y 2024-01-03 2024-01-03",
    "1 b y 2024-01-04 2024-01-05",
  ]);
  await set({ feed: "dms" });
  await expect(pull()).rejects.toSatisfy(failure("usage", /a database's rows have no order/));
});

test("a first run adds the surrogate key and the current flag, and a later one fills them", async () => {
  const uid = "abcdef00-0000-4000-8000-000000000001";
  const from = (name) => `(VALUES (TIME '01:00', UUID '${uid}', '${name}')) AS s (slot, uid, name)`;
  const { pull, set, rows } = await newPull({
    uri,
    from: from("a"),
    strategy: "snapshot",
    kind: "snapshot",
    key: "slot, uid",
    surrogate_key: "sk",
    current_flag: "is_current",
  });
  await pull({ at: "2024-01-01" });
  await set({ from: from("b") });
  await pull({ at: "2024-01-02" });
  expect(await rows()).toMatchObject([
    { name: "a", sk: surrogate(3_600_000_000, uid, micros("2024-01-01")), is_current: false },
    { name: "b", sk: surrogate(3_600_000_000, uid, micros("2024-01-02")), is_current: true },
  ]);
});

test("feed = debezium takes a record from one column, or from a column for each member", async () => {
  const sql = (text: string) => queryPostgres(uri, text);
  const change = (n: number, op: string, before: object | null, after: object | null) => {
    const source = { db: "ods", schema: "public", table: "c", lsn: n, txId: n, ts_ms: Date.UTC(2024, 0, n) };
    return `(${n}, '{"id": 1}', $$${JSON.stringify({ before, after, source, op }, null, 1)}$$)`;
  };
  await sql(`CREATE TABLE topic (n int, key jsonb, record json); INSERT INTO topic VALUES
    ${change(1, "c", null, { id: 1, name: 'a,"\n\\', body: "long" })}, ${change(2, "c", null, { id: 2, name: "b", body: "" })},
    ${change(3, "u", null, { id: 1, name: "c", body: "__debezium_unavailable_value" })},
    ${change(4, "d", { id: 2 }, null)}, (5, '{"id": 2}', NULL)`);
  const members = `record::jsonb -> 'before' AS before, record::jsonb -> 'after' AS after,
    record ->> 'source' AS source, record ->> 'op' AS op`.replace("\n", "");
  for (const columns of [undefined, members]) {
    const { pull, set, rows } = await newPull({ uri, from: "topic", hwm: "n", feed: "debezium", columns });
    await pull();
    const found = (await rows()).map(({ id, name, body, eff_to_dt }) => [Number(id), name, body, `${eff_to_dt}` > "5"]);
    expect(found).toEqual([
      [1, 'a,"\n\\', "long", false],
      [1, "c", "long", true],
      [2, "b", "", false],
    ]);
    await set({ columns: columns ? "key, key AS other" : "'{cut' AS value" });
    await expect(pull({ resetMark: true })).rejects.toSatisfy(
      failure("refused", columns ? /No single column .* key, other/ : /record 1.* not valid JSON/i),
    );
  }
});
