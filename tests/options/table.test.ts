import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { PAGE, referencePage } from "../../scripts/reference.ts";
import { tables } from "../../src/index.ts";
import { ENTRIES, fingerprinted } from "../../src/options/derived.ts";
import { KEYS } from "../../src/options/settings.ts";
import { nearest } from "../../src/options/suggest.ts";
import { newLake } from "../support/lake.ts";

test("docs/reference.md is what `npm run reference` writes", async () => {
  expect(await readFile(PAGE, "utf8")).toBe(referencePage());
});

test("the options enter a fingerprint in the order and form that tables have stored", () => {
  const file = { sheet: "S", headerRow: 2, decimal: "comma", dateOrder: "dmy", delimiter: ";", encoding: "cp1251" };
  const options = {
    ...{ ...file, types: { b: "int", a: "date" }, resetState: true, keepMissing: true, untracked: ["Z", "y"] },
    ...{ orderBy: ["N", "M"], time: "T", at: "2024-01-01", kind: "events", allowReopen: true, drop: ["B", "a"] },
    ...{ deleteWhen: "Op = 'D'", key: ["k"], mode: "merge-on-read", allowMassClose: true, fillMissing: true },
  };
  expect(JSON.stringify(fingerprinted(options))).toBe(
    `{"deleteWhen":"Op = 'D'","drop":["a","b"],"allowReopen":true,"kind":"events","at":"2024-01-01","time":"t",` +
      '"orderBy":"n,m","untracked":["y","z"],"keepMissing":true,"resetState":true,"file":{"types":{"b":"int",' +
      '"a":"date"},"encoding":"cp1251","delimiter":";","dateOrder":"dmy","decimal":"comma","headerRow":2,"sheet":"S"}}',
  );
});

test("an option that is unset, or at its default, leaves no trace in a fingerprint", () => {
  const unset = Object.fromEntries(ENTRIES.map(({ name }) => [name, undefined]));
  const defaults = { kind: "versions", drop: [], orderBy: [], allowReopen: false, keepMissing: false };
  expect(JSON.stringify(fingerprinted({ ...unset, ...defaults }))).toBe("{}");
});

test("no two options share a place in the fingerprint, nor two keys of a section a name", () => {
  const places = ENTRIES.flatMap(({ fingerprint }) => fingerprint?.place ?? []);
  for (const list of [places, ...KEYS.values()]) expect([...new Set<unknown>(list)]).toEqual(list);
});

test("a key with two letters swapped is recognised", () => {
  expect(nearest("soucre", KEYS.get("global"))).toBe("source");
});

test("the library tells of a key that nearly spells an option, and of no other", async () => {
  const { config } = await newLake();
  const events = [];
  const own = { dryrun: true, on_progress: 1, jobName: "nightly", json: true, force: true, treads: undefined };
  const result = await tables({ config, onProgress: (event) => events.push(event), ...own });
  expect(result.status).toBe("unchanged");
  expect(events.flatMap((event) => event.message ?? [])).toEqual([
    "The option dryrun is unknown, and is ignored. Did you mean dryRun?",
    "The option on_progress is unknown, and is ignored. Did you mean onProgress?",
  ]);
});
