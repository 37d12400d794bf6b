import { stat } from "node:fs/promises";
import { join } from "node:path";
import { quoteText } from "../../src/engine/sql.ts";
import { once, type Sample, step } from "../bench.ts";
import { Lake } from "../contenders/scd2.ts";
import { generated } from "../data/dataset.ts";
import { query, readFolder } from "../data/duck.ts";
import { buildOnce } from "../data/workspace.ts";
import { race } from "../race.ts";
import { formatBytes } from "../report/format.ts";
import { factOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const RUSSIAN_COLUMNS = `* REPLACE (replace(CAST(balance AS VARCHAR), '.', ',') AS balance,
  strftime(eff_from_dt, '%d.%m.%Y') AS eff_from_dt, strftime(eff_to_dt, '%d.%m.%Y') AS eff_to_dt)`;

const FORMATS: Readonly<Record<string, { label: string; columns: string; options: string }>> = {
  csv: { label: "CSV", columns: "*", options: "FORMAT csv" },
  russian: {
    label: "CSV with semicolons, decimal commas and 31.12.5999",
    columns: RUSSIAN_COLUMNS,
    options: "FORMAT csv, DELIMITER ';'",
  },
  jsonl: { label: "JSON Lines", columns: "*", options: "FORMAT json" },
};

export const files: Suite = {
  name: "files",

  async run(bench) {
    const lake = once(async () => Lake.open(bench, await generated(bench, bench.rows), { name: "files" }));

    async function load(name: string, columns: string, options: string): Promise<Sample> {
      const opened = await lake();
      const folder = join(opened.data.dir, `text-${name}`);
      await buildOnce(folder, (partial) =>
        step(`write the ${name} file`, async () => {
          const rows = `SELECT ${columns} FROM ${await readFolder(opened.data.init)}`;
          await query(`COPY (${rows}) TO ${quoteText(join(partial, "rows"))} (${options})`);
        }),
      );
      await opened.workspace.clear();
      const sample = await opened.run("committed", "copy_init", opened.address.table, "--from", folder);
      await opened.expect(opened.data.initial);
      return { ...sample, facts: { bytes: (await stat(join(folder, "rows"))).size } };
    }

    return race(
      bench,
      Object.entries(FORMATS).map(([name, { columns, options }]) => ({
        name,
        rows: bench.rows,
        attempt: () => load(name, columns, options),
      })),
    );
  },

  describe(result) {
    const labelOf = (name: string): string => `${FORMATS[name]?.label}, ${formatBytes(factOf(result, name, "bytes"))}`;
    const contenders = Object.keys(result.measurements);
    return {
      rows: [{ label: `\`copy_init\` of ${contenders.map(labelOf).join(" / ")}`, contenders }],
      details: [timesTable(result, labelOf)],
    };
  },
};
