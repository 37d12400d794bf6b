// Each test does what a message advises, and sees that the history comes out right.
import { expect, test } from "vitest";
import { check } from "../../src/index.ts";
import { clients, OPEN_MONTH, plant } from "../checks/plant.ts";
import { failure, newTable, OPEN, versions } from "./support.ts";

const REMOVING = { deleteWhen: "wrong", drop: ["wrong"] };
const marked = (select, wrong) => `SELECT *, ${wrong} AS wrong FROM (${select})`;

test("ends that touch: a new table takes another bound, and a stored one keeps its own", async () => {
  const lake = await newTable();
  const touching = versions([1, "a", "2024-01-01", "2024-01-05"], [1, "b", "2024-01-05"]);
  expect((await failure(lake.embedded.init(touching))).message).toContain("add --end-bound exclusive");
  expect(await lake.embedded.init(touching, { endBound: "exclusive" })).toMatchObject({ rows: { added: 2 } });

  await lake.embedded.init(versions([1, "a", "2024-01-01"]), { replace: true });
  const { message } = await failure(lake.join(touching));
  expect(message).toContain("end each version a day earlier");
  await lake.embedded.join(versions([1, "a", "2024-01-01", "2024-01-04"], [1, "b", "2024-01-05"]));
  expect(await lake.values()).toEqual([
    [1, "a", "2024-01-01", "2024-01-04"],
    [1, "b", "2024-01-05", OPEN],
  ]);
});

test("a start is corrected without the table gaining the marker", async () => {
  const lake = await newTable();
  const [wrong, right] = [versions([1, "a", "2024-01-09"]), versions([1, "a", "2024-01-01"])];
  await lake.embedded.init(wrong);
  expect((await failure(lake.embedded.join(right))).message).toMatch(/--delete-when tests and --drop leaves out/);
  await lake.embedded.join(`${marked(wrong, true)} UNION ALL ${marked(right, false)}`, REMOVING);
  expect(await lake.values()).toEqual([[1, "a", "2024-01-01", OPEN]]);
});

test("what check finds in another engine's table is mended as it says", async () => {
  const lake = await newTable();
  const inMonth = (month, ...rows) => ({ select: clients(...rows), partition: [month] });
  await plant(
    lake,
    [
      inMonth(648, [1, "reversed", "2024-05-01", "2024-01-31"]),
      inMonth(
        OPEN_MONTH,
        [2, "twice", "2024-06-01", OPEN],
        [2, "again", "2024-06-01", OPEN],
        [3, "overlaps", "2024-06-01", OPEN],
        [3, "next", "2024-07-01", OPEN],
      ),
      inMonth(96359, [4, "stray", "2024-06-01", "9999-12-31"]),
    ],
    { partitionBy: { eff_to_dt: "month" } },
  );
  const advice = (await check(lake.common)).problems.map(({ rule, message }) => [rule, message]);
  const correct = expect.stringContaining("Load them with corrected ends");
  expect(Object.fromEntries(advice)).toEqual({
    "end-before-start": correct,
    "stray-open-end": expect.stringContaining("with the open end and --allow-reopen"),
    "repeated-version": expect.stringContaining("Remove all copies with --delete-when, then load the right one"),
    overlap: correct,
  });
  const right = clients([2, "once", "2024-06-01", OPEN]);
  expect((await failure(lake.embedded.join(right))).message).toContain("remove all copies");
  const beside = clients([3, "next", "2024-05-01", "2024-05-31"]);
  expect((await failure(lake.embedded.join(beside))).message).toContain("own versions overlap already");

  const corrected = clients(
    [1, "reversed", "2024-05-01", "2024-05-31"],
    [3, "overlaps", "2024-06-01", "2024-06-30"],
    [4, "stray", "2024-06-01", OPEN],
  );
  await lake.join(`${marked(corrected, false)} UNION ALL ${marked(right, true)}`, { ...REMOVING, allowReopen: true });
  await lake.embedded.join(right);
  expect(await lake.values()).toEqual([
    [1, "reversed", "2024-05-01", "2024-05-31"],
    [2, "once", "2024-06-01", OPEN],
    [3, "overlaps", "2024-06-01", "2024-06-30"],
    [3, "next", "2024-07-01", OPEN],
    [4, "stray", "2024-06-01", OPEN],
  ]);
});
