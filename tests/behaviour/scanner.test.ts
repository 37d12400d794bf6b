// The contract of `Engine.scanner`, on which `check` stands.
import { writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { Findings } from "../../src/checks/findings.ts";
import { unionAll } from "../../src/engine/sql.ts";
import { currentSnapshot } from "../../src/iceberg/metadata.ts";
import { withRun } from "../../src/run/with-run.ts";
import { CLIENTS, clients, deleting, fieldsOf, OPEN, pathOf, plant } from "../checks/plant.ts";
import { newTable } from "./support.ts";

const onEngine = (lake, work) => withRun("check", lake.onEngine, work);
const withIds = (...ids) => clients(...ids.map((id) => [id, "a", "2024-01-01", OPEN] as never));

test("scans each file's rows and deletes, and notes a file that does not decode", async () => {
  const lake = await newTable();
  const [first, second] = await plant(lake, [withIds(1, 2, 3), withIds(4)]);
  const deletes = await plant(lake, [deleting(first, 0, 2)]);
  const { table, files } = await lake.inspect("t");
  const id = CLIENTS.slice(0, 1);

  const scanned = () =>
    onEngine(lake, ({ engine, stage }) =>
      stage("scan", async (stage) => {
        const scan = { ...table, snapshot: currentSnapshot(table.metadata), stage, lost: new Findings() };
        const [targets, sums, live] = [[], {}, []];
        await engine.scanner.scanDeletes(scan, deletes, (_, named) => targets.push(...named));
        await engine.scanner.scanData(scan, files, async (group) => {
          const of = await group.aggregate(id, "CAST(sum(id) AS BIGINT) AS total");
          live.push(...(await engine.all(await group.liveRows(id))).map((row) => row.id));
          for (const file of group.files) sums[file.file_path] = of(file).total;
        });
        return { targets, sums, live: live.sort(), problems: scan.lost.problems() };
      }),
    );
  expect(await scanned()).toMatchObject({
    targets: [{ location: first.file_path, rows: 2n }],
    sums: { [first.file_path]: 6n, [second.file_path]: 4n },
    live: [2n, 4n],
    problems: [],
  });
  await writeFile(pathOf(second), Buffer.alloc(second.file_size_in_bytes));
  expect((await scanned()).problems).toMatchObject([
    { rule: "unreadable-file", examples: [expect.stringContaining(second.file_path)] },
  ]);
});

test("keeps a key's rows in one slice, and gives a group's least examples", async () => {
  await onEngine(await newTable(), async ({ engine }) => {
    const slices = engine.scanner.slices("k", { rows: 20e6, columns: 1 });
    expect(await slices.matching("k", "SELECT 1 AS k")).toBeUndefined();
    for (const example of ["c", "a", "b"]) {
      await slices.add(`SELECT k, '${example}' AS example FROM (VALUES (1), (2), (3)) AS t(k)`);
    }
    const groups = await slices.map(({ rows, session }) =>
      engine.scanner.groupWithExamples(session, {
        select: `SELECT * FROM ${rows}`,
        by: "k",
        aggregates: "count(*) AS total",
        examples: 2,
      }),
    );
    expect(groups.flat().sort((a, b) => a.k - b.k)).toEqual(
      [1, 2, 3].map((k) => ({ k, total: 3n, examples: ["a", "b"] })),
    );
    const matching = await slices.matching("k", "SELECT 2 AS k");
    expect(await engine.all(`SELECT k FROM ${matching} WHERE k = 2`)).toHaveLength(3);
  });
});

test("hashes tell where a NULL is, add up exactly, and follow the top rank", async () => {
  await onEngine(await newTable(), async ({ engine }) => {
    const { row, bucket, sum, ofTopRank } = engine.scanner.hashing;
    const values = ["'x', NULL", "NULL, 'x'", "'x', 'x'", "'y', 'x'"].map(
      (pair, index) =>
        `SELECT a::VARCHAR AS a, b::VARCHAR AS b, ${index >> 1} AS rank FROM (VALUES (${pair})) AS t(a, b)`,
    );
    const hashed = `SELECT rank, ${row(fieldsOf({ a: "string", b: "string" }))} AS h, ${bucket("a, b", 4)} AS bucket
      FROM (${unionAll(values)})`;
    const rows = await engine.all(hashed);
    expect(new Set(rows.map(({ h }) => h)).size).toBe(4);
    expect(rows.filter(({ bucket }) => bucket < 0 || bucket > 15)).toEqual([]);

    const found = await engine.one(`SELECT ${sum("h")} AS total, ${ofTopRank("h", "rank")} AS greatest,
      ~${ofTopRank("~h", "rank")} AS least FROM (${hashed})`);
    expect(BigInt(found.total)).toBe(rows.reduce((total, { h }) => total + h, 0n));
    const top = rows.filter(({ rank }) => rank === 1).map(({ h }) => h);
    expect([found.least, found.greatest]).toEqual(top.sort((a, b) => (a < b ? -1 : 1)));
  });
});
