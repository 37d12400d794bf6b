import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { copyInit, join } from "../../src/index.ts";
import { save } from "../sources/support.ts";
import { day, failure, newTable, OPEN, on } from "./support.ts";

async function newLoads() {
  const lake = await newTable();
  let count = 0;
  const load = (command) => async (text, options) =>
    command({ ...lake.common, from: await save(lake.dir, `${count++}.txt`, text), ...options });
  async function refused() {
    const [, path] = /see (\S+)/.exec(lake.notices.findLast((notice) => notice.startsWith("Left out")));
    return (await readFile(path, "utf8"))
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
  }
  return { lake, init: load(copyInit), load: load(join), refused };
}

test("records that cannot be read are counted and saved, up to the limit", async () => {
  const { lake, init, refused } = await newLoads();
  const line = (start) => `${start},${day(1)},${OPEN}\n`;
  const text = `id,n,eff_from_dt,eff_to_dt\n${["1,5", "2", "3,5,5", "4,x", '5,"5"5', "6,7"].map(line).join("")}7,5,soon,never\n`;
  const types = { n: "int" };
  expect((await failure(init(text, { types, maxRejects: 4 }))).message).toMatch(/More than 4 records/);
  const { rows } = await init(text, { types, maxRejects: 5 });
  expect(rows).toMatchObject({ read: 7, added: 2, rejected: 5 });
  expect((await lake.values()).map(([id, n]) => `${id}:${n}`)).toEqual(["1:5", "6:7"]);
  const saved = await refused();
  expect(saved.map((each) => each["(row)"])).toEqual([3, 4, 5, 6, 8]);
  expect(saved[2]).toMatchObject({
    "(record)": { id: "4", n: "x" },
    "(reason)": expect.stringMatching(/does not fit/),
  });
});

test("in a snapshot, a rejected record's key stays as it is, or the load is refused", async () => {
  const { lake, init, load } = await newLoads();
  const head = "id,name,n\n";
  await init(`${head}A,a,1\nB,b,1\nC,c,1\nD,d,1\n"E,F",e,1\nG,g,1\n`, on(1));
  const options = on(2, { maxRejects: 9 });
  const whole = 'A,a,1\n"E,F",e,1\n';
  for (const [text, message, more] of [
    [`${head}${whole}B\n`, /key of a rejected record cannot be read/],
    ["name,n,id\nb,1\n", /key of a rejected record cannot be read/],
    ["name,id,n\nb,A,B,1\n", /may be that of a key/],
    ["name,id,n\nB,1,1,1\n", /may be that of a key/],
    [`${head}${whole}b,1\n`, /may be that of a key/],
    [`${head}${whole}B,b,1C,c,1\n`, /may be that of a key/],
    [`${head}E,F,e,1\n`, /may be that of a key/],
    [`${head}B,b\n`, /with --scope/, { scope: ["name"] }],
    ['{"id": "A", "name": "a", "n": 1}\n{"name": "b", "id": "B\n', /key of a rejected record cannot be read/],
  ]) {
    expect((await failure(load(text, { ...options, ...more }))).message, text).toMatch(message);
  }
  const { rows } = await load(`${head}A,a,2\nB,b\nC,c,c,2\nD,d,two\n"E,F",e,1\nH,h,h,1\n`, options);
  expect(rows).toMatchObject({ read: 6, rejected: 4, unchanged: 1, added: 1, replaced: 2 });
  const open = async () => (await lake.values()).filter((row) => row[4] === OPEN).map(([id, , n]) => id + n);
  expect(await open()).toEqual(["A2", "B1", "C1", "D1", "E,F1"]);

  await load(
    '{"id": "A", "name": "a", "n":\n{"id": "B", "name": "b", "n": 3}\n{"id": "C", "na',
    on(3, { maxRejects: 2 }),
  );
  expect(await open()).toEqual(["A2", "B3", "C1"]);

  await load("name,id,n\na,A,4\nb,B,4,more\n", on(4, { maxRejects: 1 }));
  expect(await open()).toEqual(["A4", "B3"]);
});
