import { stat } from "node:fs/promises";
import { join } from "node:path";
import { quoteText } from "../../src/engine/sql.ts";
import { once, type Sample, step } from "../bench.ts";
import { sortedCopy } from "../contenders/duckdb.ts";
import { Lake } from "../contenders/scd2.ts";
import { unordered } from "../data/dataset.ts";
import { digestOf, OPEN_END } from "../data/digest.ts";
import { query, readFolder } from "../data/duck.ts";
import { buildOnce } from "../data/workspace.ts";
import { type Contender, race } from "../race.ts";
import { formatBytes } from "../report/format.ts";
import { peakFigure, type Row, ratioFigure } from "../report/summary.ts";
import { factOf, MEMORY_TARGET_BYTES, secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const RUSSIAN_COLUMNS = `* REPLACE (replace(CAST(balance AS VARCHAR), '.', ',') AS balance,
  strftime(eff_from_dt, '%d.%m.%Y') AS eff_from_dt, strftime(eff_to_dt, '%d.%m.%Y') AS eff_to_dt)`;

const TEXT_FORMATS = {
  csv: { label: "CSV", columns: "*", options: "FORMAT csv" },
  russian: {
    label: "CSV with semicolons, decimal commas and 31.12.5999",
    columns: RUSSIAN_COLUMNS,
    options: "FORMAT csv, DELIMITER ';'",
  },
  jsonl: { label: "JSON Lines", columns: "*", options: "FORMAT json" },
};

const VALIDITY = `DATE '2024-01-01' AS eff_from_dt, ${OPEN_END} AS eff_to_dt`;
const WIDE_VALUES = Array.from({ length: 997 }, (_, n) => `${n % 2 ? "'x' || range" : `range + ${n}`} AS c${n}`);

/** Sources with few rows, whose cost is all in their shape. */
const ODD_SHAPES = {
  wide: { label: "Two rows of 1,000 columns", rows: 2, values: WIDE_VALUES.join(", "), files: 1 },
  many: { label: "5,000 files", rows: 50_000, values: "md5(range::VARCHAR) AS name", files: 5000 },
};

export const files: Suite = {
  name: "files",

  async run(bench) {
    const lakeOf = (rows: number): (() => Promise<Lake>) =>
      once(async () => Lake.open(bench, await unordered(bench, rows), { name: "files", key: ["id"] }));
    const textRows = Math.ceil(bench.rows / 4);
    const [whole, quarter] = [lakeOf(bench.rows), lakeOf(textRows)];

    async function written(name: string, copy: (to: string) => Promise<string>): Promise<string> {
      const folder = join((await quarter()).data.dir, `source-${name}`);
      await buildOnce(folder, (partial) =>
        step(`write the ${name} source`, async () => query(await copy(join(partial, "rows")))),
      );
      return join(folder, "rows");
    }
    const textFile = (name: keyof typeof TEXT_FORMATS): Promise<string> =>
      written(name, async (to) => {
        const { columns, options } = TEXT_FORMATS[name];
        return `COPY (SELECT ${columns} FROM ${await readFolder((await quarter()).data.init)}) TO ${quoteText(to)} (${options})`;
      });
    async function load(from: string, ...flags: string[]): Promise<[Lake, Sample]> {
      const lake = await quarter();
      await lake.workspace.clear();
      return [lake, await lake.run("committed", "copy_init", lake.address.table, "--from", from, ...flags)];
    }

    const texts = (Object.keys(TEXT_FORMATS) as (keyof typeof TEXT_FORMATS)[]).map(
      (name): Contender => ({
        name,
        rows: textRows,
        async attempt() {
          const from = await textFile(name);
          const [lake, sample] = await load(from);
          await lake.expect(lake.data.initial);
          return { ...sample, facts: { bytes: (await stat(from)).size } };
        },
      }),
    );
    const odd = Object.entries(ODD_SHAPES).flatMap(([shape, { rows, values, files: count }]) =>
      ["csv", "parquet"].map(
        (format): Contender => ({
          name: `${shape}/${format}`,
          rows,
          async attempt() {
            const select = `SELECT range AS id, ${values}, ${VALIDITY} FROM range(${rows})`;
            const from = await written(
              `${shape}-${format}`,
              async (to) =>
                `COPY (SELECT *, id % ${count} AS file FROM (${select})) TO ${quoteText(to)} (FORMAT ${format}, PARTITION_BY (file))`,
            );
            const [lake, sample] = await load(from, "--drop", "file");
            const columns = (await query<{ column_name: string }>(`DESCRIBE ${select}`)).map(
              (each) => each.column_name,
            );
            await lake.expect(await digestOf(`(${select})`, columns), columns);
            return sample;
          },
        }),
      ),
    );
    const readCsv = async (): Promise<string> =>
      `read_csv(${quoteText(await textFile("csv"))}, types = {balance: 'DECIMAL(18, 2)', account: 'VARCHAR'})`;

    return race(bench, [
      { name: "parquet", rows: bench.rows, attempt: async () => (await whole()).copyInit() },
      {
        name: "parquet/duckdb",
        rows: bench.rows,
        attempt: async () => sortedCopy(bench, await whole(), await readFolder((await whole()).data.init)),
      },
      ...texts,
      { name: "csv/duckdb", rows: textRows, attempt: async () => sortedCopy(bench, await quarter(), await readCsv()) },
      ...odd,
    ]);
  },

  describe(result) {
    const against = (label: string, ours: string, other: string, what: string, atMost: number): Row => ({
      label,
      contenders: [ours, other],
      figures: [
        ratioFigure(what, secondsOf(result, ours) / secondsOf(result, other), { atMost }),
        { ...peakFigure(result, [ours], MEMORY_TARGET_BYTES), label: "of memory in the first" },
      ],
    });
    const sized = (name: keyof typeof TEXT_FORMATS): string =>
      `${TEXT_FORMATS[name].label}, ${formatBytes(factOf(result, name, "bytes"))}`;
    const rows = [
      against("`copy_init` of Parquet / DuckDB's sorted copy", "parquet", "parquet/duckdb", "DuckDB", 1.2),
      against(`The same of ${sized("csv")}`, "csv", "csv/duckdb", "DuckDB", 2),
      { label: `${sized("russian")} / ${sized("jsonl")}`, contenders: ["russian", "jsonl"] },
      ...Object.entries(ODD_SHAPES).map(([shape, { label }]) =>
        against(`${label}: CSV / Parquet`, `${shape}/csv`, `${shape}/parquet`, "Parquet", 2),
      ),
    ];
    return { rows, details: [timesTable(result)] };
  },
};
