import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { quoteText } from "../../src/engine/sql.ts";
import { type Bench, once, type Sample, step } from "../bench.ts";
import { Lake, MODES, scd2Contenders } from "../contenders/scd2.ts";
import { type Dataset, generated, SOURCE_FORMAT } from "../data/dataset.ts";
import { digestOf } from "../data/digest.ts";
import { query, readFolder } from "../data/duck.ts";
import { ALL_OPEN, EVEN, longHistory, SKEWED } from "../data/histories.ts";
import { countFiles } from "../data/stored-table.ts";
import { folderSize } from "../data/workspace.ts";
import { type Contender, race } from "../race.ts";
import { formatCount } from "../report/format.ts";
import { type Figure, peakFigure, type Row, ratioFigure } from "../report/summary.ts";
import { factOf, MEMORY_TARGET_BYTES, secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const MONTHS = 60;
const SNAPSHOT_KEYS = 100_000;

async function copyInit(lake: Lake): Promise<Sample> {
  const sample = await lake.copyInit();
  const [table, source] = await Promise.all([join(lake.workspace.live, "warehouse"), lake.data.init].map(folderSize));
  const bytes = { tableBytes: table?.bytes ?? NaN, sourceBytes: source?.bytes ?? NaN };
  return { ...sample, facts: { ...sample.facts, ...bytes, ...(await countFiles(lake.address)) } };
}

/** One key from the middle of the source, which must come back with all of its versions. */
async function lookUp(lake: Lake, key: readonly string[]): Promise<Sample> {
  await lake.restoreInitial();
  const source = await readFolder(lake.data.init);
  const [found] = await query<Record<string, unknown>>(`
    SELECT ${key}, count(*) AS versions
    FROM ${source} SEMI JOIN (FROM ${source} OFFSET ${Math.floor(lake.data.rows / 2)} LIMIT 1) USING (${key}) GROUP BY ALL`);
  const ids = key.flatMap((name) => ["--id", String(found?.[name])]);
  const sample = await lake.run("unchanged", "show", lake.address.table, ...ids);
  if (sample.facts?.["rows.selected"] !== Number(found?.versions)) throw new Error("show found other versions");
  return sample;
}

function contendersOf(bench: Bench, name: string, key: readonly string[], data: () => Promise<Dataset>): Contender[] {
  const { rows } = bench;
  const lake = once(async () => Lake.open(bench, await data(), { name: "named", key }));
  const hasHistory = name === EVEN.name || name === SKEWED.name;
  return [
    { name: `${name}/copy_init`, rows, attempt: async () => copyInit(await lake()) },
    ...(hasHistory ? scd2Contenders(lake, rows, [...MODES, "check"], `${name}/`) : []),
    { name: `${name}/show`, rows, attempt: async () => lookUp(await lake(), key) },
  ];
}

/** Five years of monthly extracts, in each of which a twentieth of the keys change. The sample is that of `maintain`. */
async function monthlySnapshots(bench: Bench): Promise<Sample> {
  const lake = await Lake.open(bench, await longHistory(bench, SNAPSHOT_KEYS, ALL_OPEN), {
    name: "monthly",
    key: ["id"],
  });
  const { table } = lake.address;
  const changes = `SELECT id, month, DATE '2020-01-01' + to_months(month) AS day FROM range(${SNAPSHOT_KEYS}) keys(id),
    range(${MONTHS}) months(month) WHERE month = 0 OR hash(hash(id), month) % 20 = 0`;
  await lake.workspace.clear();
  await step(`${MONTHS} snapshots`, async () => {
    const folder = join(lake.workspace.live, "extracts");
    await mkdir(folder);
    for (let month = 0; month < MONTHS; month++) {
      const from = join(folder, `${month}.parquet`);
      await query(`COPY (SELECT id, max(month) AS value FROM (${changes}) WHERE month <= ${month} GROUP BY id)
        TO ${quoteText(from)} (${SOURCE_FORMAT})`);
      const at = new Date(Date.UTC(2020, month)).toISOString().slice(0, 10);
      await lake.run(
        "committed",
        month === 0 ? "copy_init" : "join",
        table,
        "--from",
        from,
        "--kind",
        "snapshot",
        "--at",
        at,
      );
    }
  });
  const sample = await lake.run("committed", "maintain", table);
  const columns = ["id", "value", "eff_from_dt", "eff_to_dt"];
  const versions = `(SELECT id, month AS value, day::DATE AS eff_from_dt,
    coalesce(lead(day::DATE) OVER (PARTITION BY id ORDER BY month) - 1, DATE '5999-12-31') AS eff_to_dt FROM (${changes}))`;
  await lake.expect(await digestOf(versions, columns), columns);
  return { ...sample, facts: await countFiles(lake.address) };
}

export const histories: Suite = {
  name: "histories",

  run(bench) {
    const level = once(async () => Lake.open(bench, await generated(bench, bench.rows)));
    return race(bench, [
      ...scd2Contenders(level, bench.rows, ["copy_init"], "level/"),
      ...contendersOf(bench, "named", ["id"], () => generated(bench, bench.rows)),
      ...[ALL_OPEN, EVEN, SKEWED].flatMap((shape) =>
        contendersOf(bench, shape.name, shape.key, () => longHistory(bench, bench.rows, shape)),
      ),
      ...(bench.level > 1
        ? []
        : [{ name: "monthly/maintain", rows: SNAPSHOT_KEYS, runs: 1, attempt: () => monthlySnapshots(bench) }]),
    ]);
  },

  describe(result) {
    const isSmall = result.level === 1;
    const count = (label: string, name: string, fact: string, atMost?: number): Figure => ({
      label,
      value: factOf(result, name, fact),
      format: formatCount,
      atMost,
    });
    const shapes = [EVEN, SKEWED].flatMap(({ name }): Row[] => {
      if (!(`${name}/copy_init` in result.measurements)) return [];
      const target = (bound: number, applies = isSmall): number | undefined =>
        applies && name === EVEN.name ? bound : undefined;
      const [init, other] = [`${name}/copy_init`, isSmall ? "open" : "level"];
      const time = secondsOf(result, init) / secondsOf(result, `${other}/copy_init`);
      const bytes = factOf(result, init, "tableBytes") / factOf(result, init, "sourceBytes");
      return [
        {
          label: `\`${name}\`: \`copy_init\``,
          contenders: [init],
          figures: [
            ratioFigure(`the time of \`${other}\``, time, { atMost: target(isSmall ? 1.5 : 1.3, true) }),
            count("data files", init, "dataFiles", target(40)),
            ratioFigure("the source's bytes", bytes, { atMost: target(1.3) }),
          ],
        },
        {
          label: `\`${name}\`: copy-on-write / merge-on-read / \`check\` / \`show --id\``,
          contenders: [...MODES, "check", "show"].map((command) => `${name}/${command}`),
          figures: [count("files added by copy-on-write", `${name}/copy-on-write`, "files.added", target(6))],
        },
      ];
    });
    const monthly = {
      label: "`monthly`: `maintain`",
      contenders: ["monthly/maintain"],
      figures: [count("data files left", "monthly/maintain", "dataFiles", 20)],
    };
    const references = {
      label: "`copy_init` of `open` / `level` / `named`, and its `show --id`",
      contenders: ["open/copy_init", "level/copy_init", "named/copy_init", "named/show"],
      figures: [count("of the files read by `show`", "named/show", "files.read", 3)],
    };
    const peak = peakFigure(result, Object.keys(result.measurements), MEMORY_TARGET_BYTES);
    return {
      rows: [
        ...shapes,
        references,
        ...(isSmall ? [monthly] : []),
        { label: "Any of these", contenders: [], figures: [peak] },
      ],
      details: [timesTable(result)],
    };
  },
};
