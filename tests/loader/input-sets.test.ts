// The history depends on the set of inputs alone: after each load, in any order and batching and with repeats, the
// table is what a plain model makes of the inputs so far. In the end `check --against` agrees too.
import { writeFile } from "node:fs/promises";
import { join as joinPath } from "node:path";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { check, copyInit, join } from "../../src/index.ts";
import { dice } from "./input-sets/dice.ts";
import { partialEvents } from "./input-sets/events.ts";
import { debeziumFeed, flatFeed } from "./input-sets/feeds.ts";
import { backfilledSnapshots, partialSnapshots } from "./input-sets/snapshots.ts";
import { keysOf, ofKey } from "./sequences/model.ts";
import { endText, momentText, shapes } from "./sequences/shape.ts";
import { newTable } from "./support.ts";

vi.mock("../../src/loader/kinds/plain-keys.ts", async (original) =>
  (await import("./sequences/plain-keys.ts")).onEveryOtherLoad(await original()),
);

const RUNS = Number(process.env.SCD2_TEST_MODEL_RUNS ?? 1);
const SEED = Number(process.env.SCD2_TEST_MODEL_SEED ?? 1);
/** A quick run ends each story early. */
const MAX_LOADS = process.env.SCD2_TEST_MODEL_RUNS ? Infinity : 2;
const STORIES = { partialEvents, debeziumFeed, flatFeed, backfilledSnapshots, partialSnapshots };

/** Writes a load's records or files as JSON lines, or as Parquet if it has the SQL types of its columns. */
async function sourceOf(lake, { records, files = [{ name: "rows", records }], parquet }, index) {
  const path = joinPath(lake.dir, `${index}.jsonl`);
  for (const file of files) {
    await writeFile(path, file.records.map((record) => `${JSON.stringify(record)}\n`).join(""));
    if (!parquet) return path;
    const columns = Object.entries(parquet).map(([column, type]) => `"${column}": '${type}'`);
    await lake.parquet(`in/${index}/${file.name}.parquet`, `FROM read_json('${path}', columns = {${columns}})`);
  }
  return joinPath(lake.dir, `in/${index}`);
}

async function expectVersions(lake, shape, versions, loads) {
  const stored = (await lake.rows("t")).map(({ id, ...rest }) => ({ key: id, ...rest }));
  const expected = versions.map(({ key, values, start, until }) => ({
    key,
    ...values,
    eff_from_dt: momentText(shape, start),
    eff_to_dt: endText(shape, until),
  }));
  for (const key of keysOf([...stored, ...expected])) {
    // Only the records that may bear on this key are told.
    const told = loads.flatMap(({ options, inputs }) => [
      JSON.stringify(options),
      ...inputs
        .filter((input) => [key, undefined].includes(input.key))
        .map((input) => `  ${JSON.stringify({ ...input, rows: input.rows && ofKey(input.rows, key) })}`),
    ]);
    expect(ofKey(stored, key), `\n${JSON.stringify(shape)}\n${told.join("\n")}\n`).toEqual(ofKey(expected, key));
  }
}

const cases = Object.keys(STORIES).flatMap((story) => Array.from({ length: RUNS }, (_, run) => [story, SEED + run]));

test.each(cases)("any order and batching gives the model's history: %s, seed %i", async (story, seed) => {
  const lake = await newTable({ ini: "max_threads = 1" });
  const roll = dice(seed);
  const shape = fc.sample(shapes, { seed, numRuns: 1, unbiased: true })[0];
  const { type, orderType: _, untracked: __, ...settings } = shape;
  const { loads, historyOf, checkOptions } = STORIES[story](roll, shape);

  const against = [];
  for (const [index, load] of loads.slice(0, MAX_LOADS).entries()) {
    against.push(await sourceOf(lake, load, index));
    const options = { ...lake.common, ...load.options, from: against.at(-1) };
    const types = { ...load.options.types, eff_from_dt: type };
    if (index === 0) await copyInit({ ...options, ...settings, types });
    else await join({ ...options, mode: roll.pick(["copy-on-write", "merge-on-read"]) });
    const soFar = loads.slice(0, index + 1);
    await expectVersions(lake, shape, historyOf([...new Set(soFar.flatMap(({ inputs }) => inputs))]), soFar);
  }
  expect((await check({ ...lake.common, ...checkOptions, against })).problems).toEqual([]);
});
