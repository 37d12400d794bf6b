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

test("DMS needs no --time: its own column leads, or else the files' names date the changes", async () => {
  const lines = (...times) => ({
    "LOAD00000001.csv": `${times[0]}1,a\n`,
    [CHANGES]: `U,${times[1]}1,b\nU,${times[1]}1,c\n`,
  });
  const timed = ["a 2024-01-01T00:00:01", "c 2024-01-01T00:00:02"];
  const named = ["a 1970-01-01T00:00:00+00:00", "b 2024-01-01T00:01:00+00:00", "c 2024-01-01T00:01:00.000001+00:00"];
  for (const [files, columns, expected] of [
    [lines(`${T1},`, `${T2},`), ["id", "name"], timed],
    [lines(`${T1},`, `${T2},`), ["Op", "ts", "id", "name"], timed],
    [lines("", ""), ["id", "name"], named],
  ]) {
    const { lake, init } = await loading();
    await init(files, { feed: "dms", columns });
    expect((await lake.values()).map(([, name, start]) => `${name} ${start}`)).toEqual(expected);
  }
});

test("DMS with a --select that lacks the time names only the user's columns", async () => {
  const { init } = await loading();
  const files = { [CHANGES]: `U,${T2},1,a\n` };
  const options = { feed: "dms", columns: ["id", "name"], time: "ts", select: ["id, name"] };
  await expect(init(files, options)).rejects.toThrow(
    '--select leaves out "ts", which --time names. Add it to --select.',
  );
  await expect(init(files, { ...options, select: undefined, key: ["code"] })).rejects.not.toThrow("__scd2");
});

test("DMS's before-image of the key closes the old key, whose unlogged values the new one takes", async () => {
  const { lake, init } = await loading();
  const files = { "LOAD00000001.csv": `${T1},1,a,\n${T1},2,b,\n`, [CHANGES]: `U,${T2},3,same,1\nU,${T2},2,c,2\n` };
  await init(files, { ...DMS, columns: ["id", "name", "BI_id"], unchangedMarker: "same" });
  const versions = (await lake.values()).map(([id, name, , end]) => `${id}${name} ${end.slice(0, 4)}`);
  expect(versions).toEqual(["1a 2024", "2b 2024", "2c 5999", "3a 5999"]);
});

test("a record or a file that is not the feed's is refused by its place", async () => {
  const { init } = await loading();
  const row = `U,${T1},1,Ann\n`;
  const delta = (line) => ({ "a.csv": `id,_change_type,_commit_version,_commit_timestamp\n${line}\n` });
  for (const [files, options, message] of [
    [{ [CHANGES]: `${row}X,${T1},1,Ann\n` }, DMS, /000.csv, line 2, has the Op "X"/],
    [{ [CHANGES]: `U,${T1},1,NULL\n` }, DMS, /line 1, has NULL in the column "name". Give --null NULL/],
    [{ [CHANGES]: row }, { feed: "dms" }, /no header that names "Op".*--columns A,B/],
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
