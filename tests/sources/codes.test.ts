import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { copyInit, join } from "../../src/index.ts";
import { failure, newTable, OPEN, on } from "../loader/support.ts";
import { CODE, save, workbook } from "./support.ts";

async function textTable() {
  const lake = await newTable();
  let count = 0;
  const load = (command) => async (content, options) =>
    command({ ...lake.common, from: await save(lake.dir, `text/${count++}`, content), ...options });
  return { ...lake, initText: load(copyInit), joinText: load(join) };
}

test("whole numbers that were only inferred refuse what would have made them text", async () => {
  const lake = await textTable();
  await lake.initText("id,zip,amount\n7,55555,1.5", on(1));
  await lake.joinText('{"id": 7, "zip": 1e3, "amount": "01.5", "later": 1, "list": [1]}', on(2));
  expect(lake.notices.join("\n")).toContain('"amount" holds numbers, so it does not keep the spelling of "01.5"');
  const header = "id,zip,amount,later,list\n";
  for (const [content, value, column] of [
    [`${header}007,1,1,1,`, "007", "id"],
    [`${header}7,-01,1,1,`, "-01", "zip"],
    [`${header}7,+79161234567,1,1,`, "+79161234567", "zip"],
    [`${header}7,12E3,1,1,`, "12E3", "zip"],
    [`${header}7,1,1, 01,`, " 01", "later"],
    ['{"id": "07"}', "07", "id"],
    ['{"id": 7, "list": [1, "02"]}', '[1,"02"]', "list"],
    [
      workbook({
        a: [
          ["id", "zip"],
          [7, [1234, CODE]],
        ],
      }),
      "01234",
      "zip",
    ],
  ]) {
    const { kind, message } = await failure(lake.joinText(content, on(3, { fillMissing: true })));
    expect(kind).toBe("refused");
    expect(message).toContain(`The value ${JSON.stringify(value)} in`);
    expect(message).toContain(`would lose its spelling: the column "${column}"`);
  }
  await lake.joinText(`${header}7.0,0,0.5,-1,"[0,10]"`, on(3));
  expect((await lake.rows("t")).map(({ zip }) => zip)).toEqual([55555, 1000, 0]);
});

test("the refusal's command makes the column text, and keeps the history and its settings", async () => {
  const lake = await textTable();
  const settings = { key: ["it's id"], validFrom: "since", validTo: "till", openEnd: "null", timeZone: "Asia/Tokyo" };
  await lake.initText("it's id,zip\n7,1", { ...on(1), ...settings, endBound: "exclusive" });
  await lake.joinText("it's id,zip\n7,2", on(2));
  const padded = "it's id,zip\n7,2\n007,3";
  const command = (await failure(lake.joinText(padded, on(3)))).message.split("\n").at(-1);
  const words = execFileSync("sh", ["-c", `printf '%s\\n' ${command}`]).toString();
  await lake.cli(...words.trim().split("\n").slice(1));
  await lake.joinText(padded, on(3));
  expect(await lake.values()).toEqual([
    ["007", 3, "2024-01-03", null],
    ["7", 1, "2024-01-01", "2024-01-02"],
    ["7", 2, "2024-01-02", null],
  ]);
  expect((await failure(lake.joinText("it's id,zip\n7,02", on(4)))).message).toContain('the column "zip"');
});

test("numbers from Parquet take zero-padded extracts, unless --types calls them text", async () => {
  const lake = await textTable();
  await lake.init("SELECT 7 AS id, 1 AS n", on(1));
  const error = await failure(lake.joinText("id,n\n0007,0002", on(2, { types: { n: "string" } })));
  expect(error.message).toContain('"n" holds numbers, which --types does not change');
  await lake.joinText("id,n\n0007,0002", on(2));
  expect((await lake.values()).at(-1)).toEqual([7, 2, "2024-01-02", OPEN]);
  expect(lake.notices.join("\n")).toMatch(/"id" holds numbers, so it does not keep the spelling of "0007" in .*line 2/);
});

test("a folder's name is text too", async () => {
  const lake = await newTable();
  await lake.parquet("a/shop=7/x.parquet", "SELECT 1 AS id");
  await lake.parquet("b/shop=007/x.parquet", "SELECT 1 AS id");
  await copyInit({ ...lake.common, from: `${lake.dir}/a`, ...on(1) });
  expect((await failure(join({ ...lake.common, from: `${lake.dir}/b`, ...on(2) }))).message).toContain('"007"');
});

test("a key that a workbook has turned into a number is refused", async () => {
  const lake = await textTable();
  await lake.initText("id,v\n007,a", on(1));
  const error = await failure(
    lake.joinText(
      workbook({
        a: [
          ["id", "v"],
          [7, "a"],
        ],
      }),
      on(2),
    ),
  );
  expect(error.message).toContain(`a new key beside the table's "007"`);
});

test("a file option that is wrong is refused, and one that the format lacks gets a notice", async () => {
  const lake = await textTable();
  for (const wrong of [{ dateOrder: "DMY" }, { decimal: "," }, { headerRow: 0 }]) {
    expect(await failure(lake.initText("id,d\n1,03/04/2024", on(1, wrong)))).toMatchObject({ kind: "usage" });
  }
  await lake.initText('{"id": "é"}', on(1, { sheet: "a", delimiter: ";", encoding: "cp1251", decimal: "point" }));
  expect(lake.notices.filter((notice) => /no effect|UTF-8/.test(notice))).toEqual([
    expect.stringContaining("is read as UTF-8, which it is, and not as cp1251"),
    "--delimiter has no effect: it is for CSV, and the source has none.",
    "--sheet has no effect: it is for xlsx, and the source has none.",
  ]);
});

test("a number that Excel shortened is named in a text column, and the remedy fits a column that exists", async () => {
  const lake = await textTable();
  await lake.initText("id;account;n\n1;007;1", on(1));
  await lake.joinText("id;account;n\n1; a;1\n2;1,23457E+15;1", on(2));
  expect(lake.notices.join("\n")).toMatch(/"account" has "1,23457E\+15" in .*line 3. If Excel shortened/);
  expect((await failure(lake.joinText("id;account;n\n1;a;1E+15", on(3)))).message).toContain("write all its digits");
});

test("--decimal comma says where it does not apply", async () => {
  const lake = await textTable();
  await lake.initText('{"id": 1, "n": 1.5}\n{"id": 2, "n": "1.234"}', on(1, { decimal: "comma" }));
  expect(lake.notices.filter((notice) => notice.includes("--decimal"))).toEqual([expect.stringContaining('"n"')]);
});
