import fc from "fast-check";
import { expect, test } from "vitest";
import { newTable } from "./support.ts";

// The model: a list of versions in whole days, where Infinity is the open end.

const identity = (row) => `${row.key}/${row.start}`;
const sameRow = (a, b) => a.value === b.value && a.end === b.end;

function isValid(rows, exclusive) {
  const overlaps = (a, b) => a.key === b.key && a.start < b.start && (exclusive ? a.end > b.start : a.end >= b.start);
  return rows.every((a) => rows.every((b) => !overlaps(a, b)));
}

/** The next table, or undefined if the increment is refused. */
function applied(table, { rows, allowReopen }, exclusive) {
  if (rows.some((row) => row.key === null || (!row.gone && row.end < row.start))) return undefined;
  const next = new Map(table.map((row) => [identity(row), row]));
  for (const id of new Set(rows.map(identity))) {
    const group = rows.filter((row) => identity(row) === id);
    if (group.every((row) => row.gone)) {
      next.delete(id);
      continue;
    }
    const winner = group.find((row) => row.end !== Infinity) ?? group[0];
    const agrees = (row) => !row.gone && row.value === winner.value && (row.end === winner.end || row.end === Infinity);
    if (!group.every(agrees)) return undefined;
    if (winner.end === Infinity && next.get(id)?.end < Infinity && !allowReopen) return undefined;
    next.set(id, winner);
  }
  const result = [...next.values()].sort((a, b) => a.key - b.key || a.start - b.start);
  return isValid(result, exclusive) ? result : undefined;
}

/** Turns random numbers into rows that mostly make sense for the table as it stands. */
function rowsFor(table, moves, exclusive) {
  return moves.flatMap(({ kind, key, pick, days, value }) => {
    const own = table.filter((row) => row.key === key);
    const [some, last] = [own[pick % own.length], own.at(-1)];
    const fresh = { key, value, start: (last?.end ?? 0) + days, end: Infinity };
    if (kind === "wild") return [{ key, value, start: pick, end: days % 2 ? Infinity : pick + days - 3 }];
    if (kind === "null key") return [{ key: null, value, start: pick, end: Infinity }];
    if (!last) return [fresh];
    const closed = { ...last, end: last.start + days };
    const successor = { key, value, start: closed.end + (exclusive ? 0 : 1), end: Infinity };
    return {
      change: last.end === Infinity ? [closed, successor] : [fresh],
      "open and closed": [last, closed],
      twice: [closed, closed],
      again: [some],
      correct: [{ ...some, value }],
      reopen: [{ ...some, end: Infinity }],
      extend: [{ ...some, end: some.end + days }],
      remove: [{ ...some, gone: true }],
      move: [
        { ...some, gone: true },
        { ...some, start: some.start - days },
      ],
    }[kind];
  });
}

const KINDS = ["open and closed", "twice", "again", "correct", "reopen", "extend", "remove", "move", "wild"];
const move = fc.record({
  kind: fc.oneof(
    { weight: 20, arbitrary: fc.constant("change") },
    { weight: 40, arbitrary: fc.constantFrom(...KINDS) },
    { weight: 1, arbitrary: fc.constant("null key") },
  ),
  key: fc.integer({ min: 0, max: 3 }),
  pick: fc.nat(150),
  days: fc.integer({ min: 1, max: 50 }),
  value: fc.constantFrom("a", "b", "", null),
});
const step = fc.record({
  moves: fc.array(move, { minLength: 1, maxLength: 3 }),
  allowReopen: fc.boolean(),
  mode: fc.constantFrom("copy-on-write", "merge-on-read"),
});

const dayText = (day) => new Date(Date.UTC(2024, 0, 1 + day)).toISOString().slice(0, 10);

const SHAPES = [
  { name: "dates, inclusive ends", type: "DATE", openEnd: "5999-12-31", exclusive: false },
  { name: "dates, exclusive ends, NULL as the open end", type: "DATE", openEnd: "null", exclusive: true },
  { name: "timestamps, exclusive ends", type: "TIMESTAMP", openEnd: "9999-12-31", exclusive: true },
];

test.each(SHAPES)(
  "random increments give the model's table or its refusal: $name",
  async (shape) => {
    const { type, openEnd, exclusive } = shape;
    const lake = await newTable();
    const endText = (end) => (end !== Infinity ? dayText(end) : openEnd === "null" ? null : openEnd);
    const sql = (value) => (value === null ? "NULL" : `'${value}'`);
    const select = (
      rows,
    ) => `SELECT (k // 2)::INT AS a, (k % 2)::VARCHAR AS b, v::VARCHAR AS v, s::${type} AS s, e::${type} AS e, gone
    FROM (VALUES ${rows.map((r) => `(${r.key}::INT, ${sql(r.value)}, '${dayText(r.start)}', ${sql(endText(r.end))}, ${!!r.gone})`)})
    AS t(k, v, s, e, gone)`;
    const reading = { deleteWhen: "gone", drop: ["gone"] };
    const settings = {
      key: ["a", "b"],
      validFrom: "s",
      validTo: "e",
      openEnd,
      endBound: exclusive ? "exclusive" : "inclusive",
    };
    const seen = { committed: 0, unchanged: 0, refused: 0 };

    await fc.assert(
      fc.asyncProperty(fc.array(step, { minLength: 14, maxLength: 14 }), async (steps) => {
        let table = [0, 1, 2].map((key) => ({ key, value: "a", start: key * 20, end: Infinity }));
        await lake.init(select(table), { ...settings, ...reading, replace: true });
        for (const { moves, allowReopen, mode } of steps) {
          const rows = rowsFor(table, moves, exclusive);
          const next = applied(table, { rows, allowReopen }, exclusive);
          const result = await lake.join(select(rows), { ...reading, allowReopen, mode }).catch((error) => error);
          const before = new Map(table.map((row) => [identity(row), row]));
          if (next) {
            const added = next.filter((row) => !before.has(identity(row))).length;
            const replaced = next.filter(
              (row) => before.has(identity(row)) && !sameRow(row, before.get(identity(row))),
            ).length;
            const deleted = table.length + added - next.length;
            expect(result).toMatchObject({
              status: added + replaced + deleted > 0 ? "committed" : "unchanged",
              rows: { read: rows.length, added, replaced, deleted },
            });
            expect(result.rows.unchanged + result.rows.duplicates).toBe(rows.length - added - replaced - deleted);
          } else {
            expect(result).toMatchObject({ kind: "refused" });
          }
          seen[result.status ?? result.kind] += 1;
          table = next ?? table;
          const stored = (await lake.rows("t")).map(({ a, b, v, s, e }) => [
            a * 2 + Number(b),
            v,
            s.slice(0, 10),
            e?.slice(0, 10) ?? null,
          ]);
          expect(stored).toEqual(table.map((row) => [row.key, row.value, dayText(row.start), endText(row.end)]));
        }
      }),
      {
        seed: 20261220 + SHAPES.indexOf(shape),
        numRuns: Number(process.env.SCD2_TEST_MODEL_RUNS ?? 2),
        endOnFailure: true,
      },
    );
    expect(seen.committed).toBeGreaterThan(5);
    expect(seen.refused).toBeGreaterThan(1);
  },
  3_600_000,
);
