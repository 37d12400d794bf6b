// Without chdb: what is refused before it is needed, and how its absence is told. The values are in tests/interop.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { installCommand } from "../../src/sources/files/orc/chdb.ts";
import { encode, KIND } from "../../src/sources/files/orc/messages.ts";
import { exportable, filesIn } from "../export/support.ts";
import { failure } from "../support/failure.ts";
import { newLake } from "../support/lake.ts";
import { reading, save } from "./support.ts";

/** A file with these columns and no rows. */
function orcBytes(names, { kind = KIND.int, compression = 0 } = {}) {
  const root = { kind: KIND.struct, fieldNames: names, subtypes: names.map((_, index) => index + 1) };
  const footer = encode("Footer", { headerLength: 3, types: [root, ...names.map(() => ({ kind }))], rows: 0 });
  const postScript = encode("PostScript", { footerLength: footer.length, compression, magic: "ORC" });
  return Buffer.concat([Buffer.from("ORC"), footer, postScript, Buffer.of(postScript.length)]);
}

test("what cannot be loaded is refused by name", () =>
  reading(async (read) => {
    const acid = ["operation", "originalTransaction", "bucket", "rowId", "currentTransaction", "row"];
    const cases = [
      [{ "delta_0000001_0000001_0000/bucket_00000": "x" }, "refused", /Hive ACID table/],
      [{ "day=1/base_0000005_v0000012/000000_0": "x" }, "refused", /Hive ACID table/],
      [{ "anything/_orc_acid_version": "2", "anything/data": "x" }, "refused", /Hive ACID table/],
      [orcBytes(acid), "refused", /Hive ACID table/],
      [orcBytes(["_col0", "_col1"]), "usage", /_col0 to _col1.*--columns all 2/],
      [orcBytes(["a", "A"]), "refused", /two columns named "A"/],
      [orcBytes(["a"], { compression: 3 }), "refused", /LZO/],
      [orcBytes(["a"], { kind: KIND.union }), "refused", /"a".*a union/],
      [orcBytes(["a"]).subarray(0, -2), "refused", /is damaged, or is not ORC/],
    ];
    for (const [content, kind, words] of cases) await expect(read(content)).rejects.toSatisfy(failure(kind, words));
    expect((await read({ "delta_20240101_20240102/a.csv": "ORCID,name\n1,a\n" })).rows).toEqual([["1", "a"]]);
  }));

test("Hive's empty buckets are skipped, but not other files of no bytes", () =>
  reading(async (read) => {
    const { rows, notices } = await read({ "000000_0": "id,name\n1,a\n", "000001_0": "" });
    expect([rows, notices]).toEqual([[["1", "a"]], expect.stringMatching(/Skipped 1 file of no bytes.*000001_0/)]);
    for (const files of [{ "000000_0": "" }, { "000000_0": "id\n1\n", "b.parquet": "" }]) {
      await expect(read(files)).rejects.toSatisfy(failure("refused", /is damaged/));
    }
  }));

test("an export declares ORC, mixes no formats, and needs chdb only to write", async () => {
  vi.stubEnv("NODE_PATH", "");
  onTestFinished(() => void vi.unstubAllEnvs());
  const t = await exportable();
  await save(t.out, "000000_0", orcBytes(["_col0"]));
  const options = { partitionBy: [], ifExists: "append" };
  await expect(t.export(options)).rejects.toSatisfy(failure("usage", /--format orc/));
  await expect(t.export({ ...options, format: "orc" })).rejects.toSatisfy(
    failure("usage", /"id" is BIGINT, but is INTEGER/),
  );

  const replacing = { format: "orc", ifExists: "replace_entire_table" };
  const { ddl, files } = await t.export({ ...replacing, ddl: true, dryRun: true });
  expect([ddl[0], files.removed]).toEqual([expect.stringContaining("STORED AS ORC"), 1]);
  await expect(t.export(replacing)).rejects.toSatisfy(
    failure("usage", /is not installed. Install it with: npm install/),
  );
  expect(filesIn(t.out)).toEqual(["000000_0"]);
});

test("the install command fits the installation", async () => {
  const { dir } = await newLake();
  expect(installCommand(`${dir}/clone`)).toBe(`npm install --prefix ${dir}/clone/.cache/chdb chdb@3.4.0`);
  mkdirSync(join(dir, "project/lib"), { recursive: true });
  writeFileSync(join(dir, "project/lib/package.json"), "{}");
  expect(installCommand(`${dir}/usr/lib/node_modules/scd2-lake`)).toBe(
    `npm install --global --prefix ${dir}/usr chdb@3.4.0`,
  );
  expect(installCommand(`${dir}/project/lib/node_modules/scd2-lake`)).toBe(
    `npm install --prefix ${dir}/project/lib chdb@3.4.0`,
  );
});
