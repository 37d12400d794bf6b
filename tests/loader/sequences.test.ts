import { basename } from "node:path";
import fc from "fast-check";
import { afterAll, expect, test, vi } from "vitest";
import { check, copyInit, erase, join, maintain, rollback, snapshots } from "../../src/index.ts";
import { alterStep, asModelRow } from "./sequences/alter.ts";
import { afterErasure, afterLoad, EMPTY, keysOf, ofKey } from "./sequences/model.ts";
import { endText, momentText } from "./sequences/shape.ts";
import { optionsOf, selectOf } from "./sequences/source.ts";
import { loadFor, steps } from "./sequences/steps.ts";
import { newTable, TWO_MONTHS } from "./support.ts";

vi.mock("../../src/loader/kinds/plain-keys.ts", async (original) =>
  (await import("./sequences/plain-keys.ts")).onEveryOtherLoad(await original()),
);

const RUNS = Number(process.env.SCD2_TEST_MODEL_RUNS ?? 2);
const SEED = Number(process.env.SCD2_TEST_MODEL_SEED ?? 1);
const STEPS = 14;
const LAYOUTS = [
  "auto",
  "auto",
  "none",
  TWO_MONTHS,
  "day(eff_to_dt)",
  "day(eff_from_dt)",
  "month(eff_to_dt),city",
  "note",
];

/** Runs a load on the table and on the model, which must agree on whether it is refused or skipped. */
async function runLoad(world, load, start, command) {
  const { lake, story } = world;
  const options = optionsOf(load);
  story.push({ text: `${command.name} ${basename(load.input)} ${JSON.stringify(options)}` });
  story.push(...load.rows.map((row) => ({ key: row.key, text: `    ${describeRow(load.shape, row)}` })));
  const { table, refusals, skipped = false } = afterLoad(start, load);
  lake.notices.length = 0;
  const result = await command({ ...lake.common, from: load.input, ...options }).catch((error) => error);
  world.suspect = refusals[0]?.key;
  if (refusals.length > 0) {
    expect(result.message ?? result.status).toMatch(new RegExp(refusals.map(({ words }) => words).join("|")));
  } else if (result instanceof Error) throw result;
  const wasSkipped = lake.notices.some((notice) => notice.startsWith("Skipped"));
  expect({ skipped: wasSkipped }).toEqual({ skipped });
  if (table) world.table = { ...table, kind: load.kind };
  return table ? load.kind : skipped ? "skipped" : "refused";
}

function describeRow(shape, { key, values = "gone", start, until, time, order }) {
  const validity = start === undefined ? [] : [momentText(shape, start), endText(shape, until)];
  return JSON.stringify([key, values, ...validity, ...(time ? [new Date(time / 1000), order] : [])]);
}

async function newLoad(world, table, step) {
  world.tick += step.ticks;
  const load = loadFor({ ...world, table }, step);
  world.loads.push({ ...load, input: await world.lake.source(selectOf(load)) });
  return world.loads.at(-1);
}

const ACTIONS = {
  load: async (world, step) => runLoad(world, await newLoad(world, world.table, step), world.table, join),

  async retry(world, step) {
    const { shape, seen, untracked } = world.table;
    const keepsUntracked = (load) => seen.length === 0 || (load.untracked ?? untracked).length === untracked.length;
    const loads = world.loads.filter((load) => load.shape === shape && keepsUntracked(load)).slice(-6);
    return runLoad(world, { ...loads[step.pick % loads.length], force: step.force }, world.table, join);
  },

  async replace(world, step) {
    const { type, untracked, orderType: _, ...settings } = step.shape;
    const start = { ...EMPTY, shape: step.shape };
    const load = await newLoad(world, start, { ...step, isIdle: false, mistake: "none", resetState: false });
    Object.assign(load, { types: { eff_from_dt: type } }, load.kind !== "versions" && { untracked });
    const partitioning = LAYOUTS[step.pick % LAYOUTS.length];
    world.story.push({ text: JSON.stringify({ ...step.shape, partitioning }) });
    const replace = (options) => copyInit({ ...options, ...settings, partitioning, replace: true });
    return runLoad(world, load, start, replace);
  },

  alter: (world, step) => alterStep(world, step, LAYOUTS),

  async rollback(world, step) {
    const listed = (await snapshots(world.lake.common)).snapshots.slice(-5);
    const to = listed[step.pick % listed.length].snapshotId;
    world.story.push({ text: `rollback to after step ${world.past.get(to).step}` });
    await rollback({ ...world.lake.common, to });
    world.table = world.past.get(to).table;
    return "rollback";
  },

  async erase(world, { moves: [{ key }] }) {
    world.story.push({ text: `erase ${key}` });
    const { rows } = await erase({ ...world.lake.common, id: [String(key)] });
    expect(rows.deleted).toBe(ofKey(world.table.versions, key).length);
    world.table = afterErasure(world.table, key);
    return "erase";
  },

  async maintain(world, step) {
    const options = step.force ? {} : { expireOlderThan: "0s", retainLast: 1 + (step.pick % 3) };
    world.story.push({ text: `maintain ${JSON.stringify(options)}` });
    await maintain({ ...world.lake.common, ...options });
    return "maintain";
  },
};

async function expectModelRows(world) {
  const { versions, shape, hasTier } = world.table;
  const stored = (await world.lake.rows("t")).map(asModelRow);
  const expected = versions.map(({ key, values: { city, note, tier = null }, start, until }) => ({
    key,
    city,
    note,
    ...(hasTier && { tier }),
    eff_from_dt: momentText(shape, start),
    eff_to_dt: endText(shape, until),
  }));
  for (const key of keysOf([...stored, ...expected])) {
    world.suspect = key;
    expect(ofKey(stored, key)).toEqual(ofKey(expected, key));
  }
  world.suspect = undefined;
}

const outcomes = {};

async function runSequence(world, sequence) {
  const { lake, story, past } = world;
  for (const [index, step] of sequence.entries()) {
    story.push({ text: `-- step ${index}` });
    const outcome = await ACTIONS[world.table ? step.action : "replace"](world, step);
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    if (!world.table) continue;
    await expectModelRows(world);
    for (const { snapshotId } of (await snapshots(lake.common)).snapshots) {
      if (!past.has(snapshotId)) past.set(snapshotId, { step: index, table: world.table });
    }
  }
  expect((await check(lake.common)).problems).toEqual([]);
}

/** The steps so far. If one key is to blame, only its rows are told. */
function storyOf({ story, suspect }, error) {
  const blamed = suspect ?? Number(/Keys: id=(\d+)/.exec(error.message)?.[1]);
  const told = story.filter(({ key = blamed }) => key === blamed || Number.isNaN(blamed));
  return told.map(({ text }) => text).join("\n");
}

// Each sequence has a seed of its own, so that one which fails can be run alone.
test.each(Array.from({ length: RUNS }, (_, index) => SEED + index))(
  "loads of every kind, retries, rollbacks and upkeep give the model's table or its refusal: seed %i",
  async (seed) => {
    const lake = await newTable({ ini: `max_threads = ${1 + (seed % 2)}` });
    const world = { lake, tick: 0, loads: [], past: new Map(), story: [] };
    await runSequence(world, fc.sample(steps, { seed, numRuns: STEPS, unbiased: true })).catch((error) => {
      error.message += `\n${storyOf(world, error)}`;
      throw error;
    });
  },
);

afterAll(() => {
  if (process.env.SCD2_TEST_MODEL_RUNS) console.log(JSON.stringify(outcomes));
});
