import { expect, test } from "vitest";
import { day, failure, newTable, OPEN } from "./support.ts";

const EVENTS = { kind: "events", time: "ts", orderBy: "pos" };

/** Each list is in its right order. */
const ORDERS = [
  ["-100", "-99", "0", "+7", "099", "100", `1${"0".repeat(50)}`],
  ["0/FFFFF8", "0/1000010", "0/a000000", "0/B000000", "F/0", "10/0"],
  ["bin.999999:99", "bin.999999:100", "bin.1000000:4"],
  ["0099", "00A0", "0100", "0A00"],
  ["01HZX", "01J0", "9"],
];

test("text orders by value if the events of a time share a form, whichever load brings them", async () => {
  const pairs = ORDERS.flatMap((order) =>
    order.flatMap((low, index) => order.slice(index + 1).map((high) => [low, high])),
  );
  const rows = (pick) =>
    `SELECT *, DATE '${day(1)}' AS ts FROM (VALUES ${pairs.map((pair, id) => `(${id}, '${["old", "new"][pick(id)]}', '${pair[pick(id)]}')`)}) t(id, value, pos)`;
  const lake = await newTable();
  await lake.embedded.init(
    rows((id) => id % 2),
    EVENTS,
  );
  await lake.join(
    rows((id) => 1 - (id % 2)),
    EVENTS,
  );
  expect(await lake.values()).toEqual(pairs.map((_, id) => [id, "new", day(1), OPEN]));
});

test("several columns order events, also those that were loaded with the first alone", async () => {
  const lake = await newTable({ ini: "[table.t]\nkind = events\ntime = ts\norder_by = tx, step" });
  const rows = (values) => `SELECT *, DATE '${day(1)}' AS ts FROM (VALUES ${values}) t(id, value, tx, step)`;
  await lake.embedded.init(rows("(1, 'a', 9, ''), (2, 'new', 10, '')"), { orderBy: "tx", drop: ["step"] });
  await lake.join(rows("(1, 'new', 9, '10'), (1, 'b', 9, '9'), (2, 'b', 9, '99')"));
  const from = await lake.source(rows("(1, 'c', 9, '8')"));
  expect((await lake.cli("join", "t", "--from", from, "--order-by", "tx,step")).stdout).toContain("Unchanged");
  expect(await lake.values()).toEqual([1, 2].map((id) => [id, "new", day(1), OPEN]));
  expect((await failure(lake.join(rows("(1, 'd', 9, '8')")))).message).toMatch(/its own value of tx, step/);
});

test("a time that runs backwards while the log goes on is named", async () => {
  const lake = await newTable();
  const rows = (values) =>
    `SELECT id, pos AS value, pos, '2024-10-27 ' || clock AS ts FROM (VALUES ${values}) t(id, clock, pos)`;
  await lake.embedded.init(
    rows(
      "(1, '02:50', '9'), (2, '02:10', '9'), (2, '02:50', '10'), (3, '02:10', '1'), (3, '02:10', '2'), (3, '02:50', '1')",
    ),
    EVENTS,
  );
  expect(lake.notices.join()).not.toContain("backwards");
  await lake.join(rows("(1, '02:10', '10')"), EVENTS);
  expect(lake.notices.at(-1)).toMatch(/ts runs backwards while pos goes on.*rollback.*Keys: id=1\./);
});

test("after a reset, a higher order makes an event of the last forgotten time a new one", async () => {
  const lake = await newTable();
  const rows = (values) => `SELECT id, pos AS value, pos, DATE '${day(1)}' AS ts FROM (VALUES ${values}) t(id, pos)`;
  await lake.embedded.init(rows("(1, 10)"), EVENTS);
  await lake.embedded.join(rows("(1, 8)"), EVENTS);
  await lake.embedded.join(rows("(2, 11)"), { ...EVENTS, resetState: true });
  expect((await failure(lake.embedded.join(rows("(1, 9)"), EVENTS))).message).toContain("--reset-state forgot");
  await lake.join(rows("(1, 12)"), EVENTS);
  expect((await lake.values()).map((row) => row[1])).toEqual([12, 11]);
});
