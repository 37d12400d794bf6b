import { once, step } from "../bench.ts";
import { baseline } from "../contenders/duckdb.ts";
import { Lake } from "../contenders/scd2.ts";
import { FIRST_DAY, SNAPSHOT_PEERS, type SnapshotPeer, snapshotPeer } from "../contenders/snapshot-peers.ts";
import { unordered } from "../data/dataset.ts";
import type { Digest } from "../data/digest.ts";
import {
  afterEvents,
  afterSnapshot,
  eventsSource,
  firstEventsSource,
  SNAPSHOT_DAY,
  snapshotSource,
} from "../data/kinds.ts";
import { type Contender, race } from "../race.ts";
import type { SuiteResult } from "../report/results.ts";
import { peakFigure, type Row, ratioFigure } from "../report/summary.ts";
import { factOf, MEMORY_TARGET_BYTES, secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const MODES = ["copy-on-write", "auto"] as const;
const FEW_EVENTS = 1000;
const PEERS = Object.keys(SNAPSHOT_PEERS) as SnapshotPeer[];

export const EVENT_FLAGS = ["--kind", "events", "--time", "happened", "--delete-when", "op = 'delete'", "--drop", "op"];
const DATE_VALIDITY = ["--types", "eff_from_dt=date,eff_to_dt=date"];
/** `atMost` is the share of the baseline's time that `auto` should take, by the table's rows. */
const LOADS = {
  snapshot: { label: "Snapshot", atMost: { 1e7: 0.7 }, flags: ["--kind", "snapshot", "--at", SNAPSHOT_DAY] },
  events: { label: "Events", atMost: { 1e7: 0.8 }, flags: EVENT_FLAGS },
  "more-events": { label: "Events after events", atMost: {}, flags: EVENT_FLAGS },
  "few-events": { label: "1,000 events", atMost: { 1e7: 0.15, 1e8: 0.05 }, flags: EVENT_FLAGS },
};
type Load = keyof typeof LOADS;

const OURS = Object.entries(LOADS).flatMap(([load, { label }]) =>
  MODES.map((mode) => ({ name: `${load}/${mode}`, label: `${label}, ${mode}` })),
);
const LABELS = new Map([
  ...OURS.map(({ name, label }) => [name, label] as const),
  ["baseline", "Baseline: one DuckDB statement"],
  ["dlt", `Snapshot, dlt ${SNAPSHOT_PEERS.dlt}`],
  ["dbt", `Snapshot, dbt ${SNAPSHOT_PEERS.dbt}`],
]);
const labelOf = (name: string): string => LABELS.get(name) ?? name;

export const kinds: Suite = {
  name: "kinds",

  async run(bench) {
    const { rows, peerRuns: runs } = bench;
    const data = await unordered(bench, rows);
    const lakeOf = (mode: string): (() => Promise<Lake>) =>
      once(() => Lake.open(bench, data, { name: mode, mode, key: ["id"] }));
    const lakes = { "copy-on-write": lakeOf("copy-on-write"), auto: lakeOf("auto") };
    const snapshot = once(() => snapshotSource(data));
    const events = once(() => eventsSource(data, Math.floor(rows / 10)));
    const few = once(() => eventsSource(data, FEW_EVENTS));
    const fewDigest = once(async () => afterEvents(data, await few()));
    const snapshotDigest = once(async () => afterSnapshot(data, await snapshot()));
    const peersDigest = once(async () => afterSnapshot(data, await snapshot(), `DATE '${FIRST_DAY}'`));
    const eventsDigest = once(async () => afterEvents(data, await events()));

    const ours = (
      load: Load,
      restore: (lake: Lake, mode: string) => Promise<void>,
      source: () => Promise<string>,
      expected: () => Promise<Digest>,
    ): Contender[] =>
      MODES.map((mode) => ({
        name: `${load}/${mode}`,
        rows,
        async attempt() {
          const [opened, from] = [await lakes[mode](), await source()];
          await restore(opened, mode);
          const args = [opened.address.table, "--from", from, ...LOADS[load].flags];
          const sample = await opened.run("committed", "join", ...args);
          await opened.expect(await expected());
          return sample;
        },
      }));

    return race(bench, [
      ...ours("snapshot", (opened) => opened.restoreInitial(), snapshot, snapshotDigest),
      ...ours("events", (opened) => opened.restoreInitial(), events, eventsDigest),
      ...ours("few-events", (opened) => opened.restoreInitial(), few, fewDigest),
      ...ours("more-events", restoreFromEvents, events, eventsDigest),
      { name: "baseline", rows, attempt: async () => baseline(bench, await lakes["copy-on-write"](), "one file") },
      ...PEERS.map((name) => ({
        name,
        rows,
        runs,
        attempt: async () => snapshotPeer(bench, data, name, await snapshot(), await peersDigest()),
      })),
    ]);
  },

  describe: (result) => ({ rows: summarize(result), details: [timesTable(result, labelOf)] }),
};

/** The same initial table, made from one event for each key, so that its events table is as long as it is. */
function restoreFromEvents(lake: Lake, mode: string): Promise<void> {
  return lake.workspace.restore("from-events", () =>
    step("prepare the scd2 table from events", async () => {
      const from = await firstEventsSource(lake.data);
      await lake.workspace.clear();
      await lake.run(
        "committed",
        "copy_init",
        lake.address.table,
        "--from",
        from,
        "--mode",
        mode,
        ...EVENT_FLAGS,
        ...DATE_VALIDITY,
      );
      await lake.expect(lake.data.initial);
    }),
  );
}

function summarize(result: SuiteResult): Row[] {
  const ours = Object.entries(LOADS).map(([load, { label, atMost }]) => ({
    label: `${label}: ${MODES.join(" / ")}`,
    contenders: MODES.map((mode) => `${load}/${mode}`),
    figures: MODES.map((mode) =>
      ratioFigure("the baseline", secondsOf(result, `${load}/${mode}`) / secondsOf(result, "baseline"), {
        atMost: mode === "auto" ? Reflect.get(atMost, result.rows) : undefined,
      }),
    ),
  }));
  const peers = PEERS.map((peer) => ({
    label: labelOf(peer),
    contenders: [peer],
    figures: MODES.map((mode) =>
      ratioFigure(mode, factOf(result, peer, "jobSeconds") / secondsOf(result, `snapshot/${mode}`), {
        atLeast: peer === "dbt" && mode === "auto" && result.rows === 1e7 ? 3 : undefined,
      }),
    ),
  }));
  const peak = peakFigure(
    result,
    OURS.map(({ name }) => name).filter((name) => name in result.measurements),
    MEMORY_TARGET_BYTES,
  );
  return [
    ...ours,
    { label: "Any scd2 load", contenders: [], figures: [peak] },
    { label: labelOf("baseline"), contenders: ["baseline"] },
    ...peers,
  ];
}
