import { expect, test } from "vitest";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { withLayout } from "../../src/iceberg/layout.ts";
import { failure } from "../support/failure.ts";
import { type Lake, newLake } from "../support/lake.ts";
import { CLIENTS, type Client, checked, clients, countsOf, examplesOf, OPEN, plant } from "./plant.ts";
import { ALL_NULL, WIDE, wideRows } from "./wide.ts";

const sourcesOf = (lake: Lake, ...selects: string[]) =>
  Promise.all(selects.map((select, index) => lake.parquet(`source${index}.parquet`, select)));

const INIT: Client[] = [
  [1, "a", "2024-01-01", OPEN],
  [2, "b", "2024-01-01", OPEN],
];
const INCREMENT: Client[] = [
  [1, "a", "2024-01-01", "2024-01-31"],
  [1, "c", "2024-02-01", OPEN],
];
const KEPT: Client = [2, "b", "2024-01-01", OPEN];

test.each<[string, Client[], object]>([
  ["the right rows", [KEPT], {}],
  [
    "a changed value",
    [[2, "x", "2024-01-01", OPEN]],
    { "changed-row": ["id = 2, eff_from_dt = 2024-01-01: name is 'x', not 'b'"] },
  ],
  ["a lost row", [], { "missing-row": ["id = 2, eff_from_dt = 2024-01-01"] }],
  ["an added row", [KEPT, [3, "b", "2024-01-01", OPEN]], { "unexpected-row": ["id = 3, eff_from_dt = 2024-01-01"] }],
  [
    "a tripled row",
    [KEPT, KEPT, KEPT],
    { "repeated-version": expect.anything(), "unexpected-row": Array(2).fill("id = 2, eff_from_dt = 2024-01-01") },
  ],
])("compares a table that has %s", async (_, rows, examples) => {
  const lake = await newLake();
  await plant(lake, [clients(...INCREMENT, ...rows)]);
  const result = await checked(lake, { against: await sourcesOf(lake, clients(...INIT), clients(...INCREMENT)) });
  expect(examplesOf(result)).toEqual(examples);
  expect(result.rows).toEqual({ actual: { open: 1 + rows.length, closed: 1 }, expected: { open: 2, closed: 1 } });
  expect(result.stages.some(({ name }) => name === "differences")).toBe(result.status === "failed");
});

test("sees every change that a careless digest or comparison would miss", async () => {
  const changes: [Record<string, string>, Record<string, string>][] = [
    [{ text: "NULL" }, { text: "''" }],
    [{ text: "'a'" }, { text: "'a '" }],
    [
      { text: "'a'", other: "'b'" },
      { text: "'b'", other: "'a'" },
    ],
    [
      { text: "'ab'", other: "''" },
      { text: "'a'", other: "'b'" },
    ],
    [{ address: "{zip: 1, lines: []}" }, { address: "{zip: 2, lines: []}" }],
    [{ address: "{zip: 2, lines: []}" }, { address: "{zip: 1, lines: []}" }],
    [{ count: "NULL" }, { count: "0" }],
    [{ ratio: "'NaN'" }, { ratio: "NULL" }],
    [{ ratio: "1" }, { ratio: "'1.0000000000000002'" }],
    [{ huge: "0" }, { huge: "-0.01" }],
    [{ uid: "'00000000-0000-0001-8000-000000000002'" }, { uid: "'00000000-0000-0002-8000-000000000001'" }],
    [{ instant: "'2024-01-01 00:00:00'" }, { instant: "'2024-01-01 00:00:00.000001'" }],
    [{ tags: "NULL" }, { tags: "[]" }],
    [{ tags: "[]" }, { tags: "[NULL]" }],
    [{ tags: "['a', 'b']" }, { tags: "['b', 'a']" }],
    [{ scores: "NULL" }, { scores: "MAP {}" }],
    [{ scores: "MAP {'a': 1, 'b': 2}" }, { scores: "MAP {'a': 2, 'b': 1}" }],
    [{ address: "NULL" }, { address: "{zip: NULL, lines: NULL}" }],
    [{ eff_to_dt: `'${OPEN}'` }, { eff_to_dt: "'2024-01-01'" }],
  ];
  const lake = await newLake();
  await plant(lake, [wideRows(changes.map(([, stored]) => stored))], { fields: WIDE });
  const against = await sourcesOf(lake, wideRows(changes.map(([given]) => given)));
  expect(countsOf(await checked(lake, { against }))).toEqual({ "changed-row": changes.length });
});

test("takes NaN for NaN and -0.0 for 0.0, by digest and value by value", async () => {
  const rows = (zero: string, nan: string) =>
    wideRows([{}, ALL_NULL, { ratio: zero, small: zero, scores: `MAP {'a': ${zero}}` }, { ratio: nan, small: nan }]);
  const lake = await newLake();
  await plant(lake, [rows("'-0.0'::DOUBLE", "-('NaN'::DOUBLE)")], { fields: WIDE });
  const given = rows("0.0::DOUBLE", "'NaN'");
  const [once = "", twice = ""] = await sourcesOf(lake, given, `${given} UNION ALL ${given}`);
  for (const source of [once, twice]) {
    const { problems, stages, rows } = await checked(lake, { against: [source] });
    expect(problems).toEqual([]);
    expect(rows.expected).toEqual({ open: 4, closed: 0 });
    expect(stages.some(({ name }) => name === "differences")).toBe(source === twice);
  }
});

test("collapses duplicates, prefers the closed twin, and skips a source that is listed again", async () => {
  const lake = await newLake();
  const closed: Client = [3, "a", "2024-01-01", "2024-01-05"];
  const corrected: Client = [1, "d", "2024-02-01", OPEN];
  await plant(lake, [clients([1, "a", "2024-01-01", "2024-01-31"], corrected, KEPT, closed)]);
  const [init = "", first = "", second = ""] = await sourcesOf(
    lake,
    clients(...INIT, KEPT, closed, [3, "a", "2024-01-01", OPEN]),
    clients(...INCREMENT, ...INCREMENT, [1, "a", "2024-01-01", OPEN]),
    clients(corrected),
  );
  const result = await checked(lake, { against: [init, first, second, first] });
  expect(result).toMatchObject({ problems: [], rows: { expected: { open: 2, closed: 2 } } });
  expect(result.notices.join()).toMatch(/listed again/);
  expect(countsOf(await checked(lake, { against: [init, second, first] }))).toEqual({ "changed-row": 1 });
});

test.each(["x", "y"])("fails a source that gives one version in two ways, whichever is stored (%s)", async (name) => {
  const lake = await newLake();
  await plant(lake, [clients([1, name, "2024-01-01", OPEN], KEPT)]);
  const conflicting = clients([1, "x", "2024-01-01", OPEN], [1, "y", "2024-01-01", OPEN]);
  const against = await sourcesOf(lake, clients(...INIT), conflicting);
  expect(countsOf(await checked(lake, { against }))).toEqual({ "conflicting-source-rows": 1 });
});

test("applies --delete-when to the sources that have its columns", async () => {
  const lake = await newLake();
  const back: Client = [2, "back", "2024-01-01", OPEN];
  await plant(lake, [clients(back)]);
  const against = await sourcesOf(
    lake,
    clients(...INIT),
    `SELECT *, 'D' AS op FROM (${clients(...INIT, [9, "never stored", "2024-01-01", OPEN])})`,
    `SELECT *, NULL::VARCHAR AS op FROM (${clients(back)})`,
  );
  const options = { against, deleteWhen: "op = 'D'", drop: ["OP"] };
  expect(await checked(lake, options)).toMatchObject({ problems: [], notices: [] });

  const misspelt = await checked(lake, { ...options, deleteWhen: "po = 'D'" });
  expect(countsOf(misspelt)).toEqual({ "missing-row": 2 });
  expect(misspelt.notices.join()).toMatch(/No source has the columns/);
  expect(examplesOf(await checked(lake, { ...options, drop: undefined }))).toEqual({
    "missing-column": against.slice(1).map((path) => `op of file://${path}`),
  });
  for (const deleteWhen of ["op = = 1", "op::INTEGER = 1"]) {
    await expect(checked(lake, { ...options, deleteWhen })).rejects.toSatisfy(failure("usage", /--delete-when/));
  }
});

test("follows columns that another engine added and renamed", async () => {
  const lake = await newLake();
  await plant(lake, [clients(...INIT)]);
  const { table } = await lake.inspect("t");
  const fields = [
    ...CLIENTS.map((field) => (field.name === "name" ? { ...field, name: "title" } : field)),
    { id: 5, name: "added", type: "int", required: false },
  ];
  const metadata = withLayout(table.metadata, {
    schema: { type: "struct", "schema-id": 1, fields },
    spec: { "spec-id": 0, fields: [] },
    sortOrder: { "order-id": 0, fields: [] },
    properties: {},
  });
  await lake.run((run) => commitMetadata(run, table, metadata));
  const later = `SELECT * RENAME (name AS title), 7 AS added FROM (${clients([3, "c", "2024-01-01", OPEN])})`;
  await plant(lake, [later], { fields });
  expect((await checked(lake, { against: await sourcesOf(lake, clients(...INIT), later) })).problems).toEqual([]);
});

test("refuses a source that no load could have taken", async () => {
  const lake = await newLake();
  await plant(lake, [clients(KEPT)]);
  const [keyless = "", inexact = ""] = await sourcesOf(
    lake,
    `SELECT * EXCLUDE (id) FROM (${clients(KEPT)})`,
    `SELECT * REPLACE (2.4 AS id) FROM (${clients(KEPT)})`,
  );
  await expect(checked(lake, { against: [keyless] })).rejects.toSatisfy(failure("refused", /no column "id"/));
  await expect(checked(lake, { against: [inexact] })).rejects.toSatisfy(failure("refused", /"2.4".*does not fit/));
  await expect(checked(lake, { against: [`${lake.dir}/none`] })).rejects.toSatisfy(failure("usage", /does not exist/));
});
