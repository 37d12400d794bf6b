import { expect, test } from "vitest";
import { copyInit } from "../../src/index.ts";
import { save } from "../sources/support.ts";
import { failure, newTable } from "./support.ts";

const [T1, T2] = ["2024-01-01 00:00:01.000000", "2024-01-01 00:00:02.000000"];
const CHANGES = "20240101-000100000.csv";
const DMS = { feed: "dms", time: "ts", columns: ["id", "name"] };

async function loading() {
  const lake = await newTable();
  let count = 0;
  async function init(files, options) {
    const from = `${lake.dir}/in${count++}`;
    for (const [name, text] of Object.entries(files)) await save(from, name, text);
    return copyInit({ ...lake.common, from, ...options });
  }
  return { lake, init };
}

test("DMS's CSV is read with or without a header, and with or without Op in the full load", async () => {
  const { lake, init } = await loading();
  const files = {
    "LOAD00000001.csv": `${T1},1, Ann\n`,
    "LOAD00000002.csv": `I,${T1},2,Bob;B\n`,
    "LOAD0000000A.csv": `Op,ts,id,name\nI,${T1},3,NULL\n`,
    [CHANGES]: `D,${T2},2,\n`,
  };
  await init(files, { ...DMS, null: "NULL" });
  expect((await lake.values()).map(([id, name, , end]) => [id, name, String(end).slice(0, 4)])).toEqual([
    [1, " Ann", "5999"],
    [2, "Bob;B", "2024"],
    [3, null, "5999"],
  ]);
});

test("a record or a file that is not the feed's is refused by its place", async () => {
  const { init } = await loading();
  const row = `U,${T1},1,Ann\n`;
  const delta = (line) => ({ "a.csv": `id,_change_type,_commit_version,_commit_timestamp\n${line}\n` });
  for (const [files, options, message] of [
    [{ [CHANGES]: `${row}X,${T1},1,Ann\n` }, DMS, /000.csv, line 2, has the Op "X"/],
    [{ [CHANGES]: `U,${T1},1,NULL\n` }, DMS, /line 1, has NULL in the column "name". Give --null NULL/],
    [{ [CHANGES]: row }, { ...DMS, time: undefined }, /needs --time COLUMN/],
    [{ [CHANGES]: row }, { ...DMS, columns: undefined }, /--columns A,B/],
    [{ "changes.csv": row }, DMS, /changes.csv is named neither/],
    [{ "a/LOAD00000001.csv": row, "b/LOAD00000001.csv": row }, DMS, /not of one table/],
    [delta(`1,upsert,1,${T1}`), { feed: "delta" }, /a.csv, line 2, has the _change_type "upsert"/],
    [delta(`1,insert,1.5,${T1}`), { feed: "delta" }, /line 2, has the _commit_version "1.5"/],
    [{ "a.csv": "id,_change_type\n1,insert\n" }, { feed: "delta" }, /lacks _commit_version, _commit_timestamp/],
  ]) {
    expect((await failure(init(files, options))).message).toMatch(message);
  }
});
