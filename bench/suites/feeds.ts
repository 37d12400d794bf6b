import { mkdir, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { quoteText, readParquet } from "../../src/engine/sql.ts";
import { type Bench, PROJECT_DIR, type Sample, step } from "../bench.ts";
import { runCli } from "../contenders/cli.ts";
import { copyRecords, TYPES, versions } from "../data/debezium.ts";
import { digestOf, expectDigest } from "../data/digest.ts";
import { query } from "../data/duck.ts";
import { digestTable } from "../data/stored-table.ts";
import { buildOnce, Workspace } from "../data/workspace.ts";
import { measure } from "../measure.ts";
import { race } from "../race.ts";
import { formatBytes } from "../report/format.ts";
import { peakFigure, ratioFigure } from "../report/summary.ts";
import { factOf, MEMORY_TARGET_BYTES, secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const FORMS = { bare: "without schemas", schemas: "with schemas" } as const;
type Form = keyof typeof FORMS;

const COLUMNS = ["id", "name", "balance", "born", "seen", "changed", "note", "eff_from_dt"];
const TABLE = "default.clients";
const CONFIG = `[global]
memory_limit = 1500MB
temp_dir = temp
[catalog]
uri = sqlite:live/catalog.db
warehouse = live/warehouse
`;

/** The records' file, and an empty folder for what is made of it. */
async function prepare({ dir, rows }: Bench, form: Form): Promise<{ root: string; file: string; live: string }> {
  const root = join(dir, `debezium-${rows}`);
  await mkdir(root, { recursive: true });
  await buildOnce(join(root, form), (partial) =>
    step(`write the records ${FORMS[form]}`, () =>
      query(copyRecords(rows, form === "schemas", join(partial, "records.jsonl"))),
    ),
  );
  const workspace = new Workspace(root);
  await workspace.clear();
  return { root, file: join(root, form, "records.jsonl"), live: workspace.live };
}

async function load(bench: Bench, form: Form): Promise<Sample> {
  const { root, file, live } = await prepare(bench, form);
  const config = join(root, "config.ini");
  await writeFile(config, CONFIG);
  const types = form === "bare" ? ["--types", TYPES] : [];
  const { sample } = await runCli(bench, config, ["copy_init", TABLE, "--from", file, "--feed", "debezium", ...types]);
  expectDigest(
    await digestTable({ folder: live, table: TABLE }, COLUMNS),
    await digestOf(versions(bench.rows), COLUMNS),
  );
  return { ...sample, facts: { bytes: (await stat(file)).size } };
}

/** It decodes nothing, and makes no history. */
async function convert(bench: Bench, form: Form): Promise<Sample> {
  const { file, live } = await prepare(bench, form);
  const [plan, output] = [join(live, "plan.json"), join(live, "records.parquet")];
  const statements = [`COPY (FROM read_json(${quoteText(file)})) TO ${quoteText(output)} (FORMAT parquet)`];
  await writeFile(plan, JSON.stringify({ instances: 1, threads: bench.cores, statements }));
  const { sample } = await measure(process.execPath, [join(PROJECT_DIR, "bench/contenders/run-duckdb.mjs"), plan]);
  const [written] = await query<{ total: bigint }>(`SELECT count(*) AS total FROM ${readParquet([output])}`);
  if (Number(written?.total) !== bench.rows) throw new Error(`DuckDB wrote ${written?.total} rows, not ${bench.rows}`);
  return sample;
}

const forms = Object.keys(FORMS) as Form[];

export const feeds: Suite = {
  name: "feeds",

  run: (bench) =>
    race(
      bench,
      forms.flatMap((form) => [
        { name: `${form}/scd2`, rows: bench.rows, attempt: () => load(bench, form) },
        { name: `${form}/duckdb`, rows: bench.rows, attempt: () => convert(bench, form) },
      ]),
    ),

  describe: (result) => ({
    rows: forms.map((form) => {
      const [ours, theirs] = [`${form}/scd2`, `${form}/duckdb`];
      const size = formatBytes(factOf(result, ours, "bytes"));
      return {
        label: `\`copy_init --feed debezium\` ${FORMS[form]}, ${size}`,
        contenders: [ours],
        figures: [
          ratioFigure("DuckDB's conversion to Parquet", secondsOf(result, ours) / secondsOf(result, theirs), {
            atMost: 3,
          }),
          peakFigure(result, [ours], MEMORY_TARGET_BYTES),
        ],
      };
    }),
    details: [timesTable(result)],
  }),
};
