import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { digestFiles, digestOf, expectDigest, OPEN_END } from "../../bench/data/digest.ts";
import { query } from "../../bench/data/duck.ts";

const columns = ["id", "name", "eff_to_dt"];
const rows = `(SELECT id, 'n' || id AS name, ${OPEN_END} AS eff_to_dt FROM range(10) t(id))`;
const digest = (select: string) => digestOf(`(${select})`, columns);

test("the benchmark accepts the same rows in any order", async () => {
  expect(await digest(`FROM ${rows} ORDER BY id DESC`)).toEqual(await digest(`FROM ${rows}`));
});

test.each([
  ["a changed value", `SELECT * REPLACE (if(id = 3, 'x', name) AS name) FROM ${rows}`],
  ["values swapped between rows", `SELECT * REPLACE ('n' || (9 - id) AS name) FROM ${rows}`],
  ["a row doubled in place of another", `FROM ${rows} WHERE id > 0 UNION ALL FROM ${rows} WHERE id = 1`],
])("the benchmark rejects %s", async (_, select) => {
  const [actual, expected] = [await digest(select), await digest(`FROM ${rows}`)];
  expect(() => expectDigest(actual, expected)).toThrow("wrong result");
});

test("a position delete removes a row from its own file only", async () => {
  const dir = await mkdtemp(join(tmpdir(), "scd2-digest-"));
  onTestFinished(() => rm(dir, { recursive: true }));
  const [path, deletes] = [join(dir, "data.parquet"), join(dir, "deletes.parquet")];
  await query(`COPY ${rows} TO '${path}'; COPY (SELECT 'b' AS file_path, 3::BIGINT AS pos) TO '${deletes}'`);

  const files = ["a", "b"].map((location) => ({ location, path, deletePaths: [deletes] }));

  expect(await digestFiles(files, columns)).toEqual([
    await digest(`FROM ${rows}`),
    await digest(`FROM ${rows} WHERE id <> 3`),
  ]);
});
