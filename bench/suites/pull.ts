import { execFile } from "node:child_process";
import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { quoteName, quoteText } from "../../src/engine/sql.ts";
import { requireProgram } from "../../stand/peers.ts";
import { startPostgres } from "../../stand/postgres.ts";
import { type Bench, PROJECT_DIR, type Sample, step } from "../bench.ts";
import { runCli } from "../contenders/cli.ts";
import { type Dataset, generated } from "../data/dataset.ts";
import { digestOf, expectDigest } from "../data/digest.ts";
import { query, readFolder } from "../data/duck.ts";
import { digestTable } from "../data/stored-table.ts";
import { remove, Workspace } from "../data/workspace.ts";
import { measure } from "../measure.ts";
import { race } from "../race.ts";
import { peakFigure, ratioFigure } from "../report/summary.ts";
import { secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const MEMORY_LIMIT = "600MB";

const LABELS: Readonly<Record<string, string>> = {
  psql: "`psql`, `\\copy` to a CSV file",
  read: "scd2, reading to typed Parquet",
  pull: "`scd2 pull`, reading and creating the table",
};

interface Column {
  readonly column_name: string;
  readonly column_type: string;
}

export const pull: Suite = {
  name: "pull",

  async run(bench) {
    await requireProgram("psql", "The pull suite needs it: apt-get install postgresql-client");
    const { rows } = bench;
    const data = await generated(bench, rows);
    const columns = await query<Column>(`DESCRIBE FROM ${await readFolder(data.init)}`);
    const root = join(data.dir, "pull");
    const workspace = new Workspace(root);
    const [config, csv] = [join(root, "config.ini"), join(workspace.live, "rows.csv")];
    const reader = await buildReader(bench);
    const server = await startPostgres();
    const psql = ["--no-psqlrc", "--set=ON_ERROR_STOP=1", `--dbname=${server.url}`];

    const verified = (run: () => Promise<Sample>, relation: () => Promise<string>) => async (): Promise<Sample> => {
      await workspace.clear();
      const sample = await run();
      expectDigest(await digestOf(await relation(), data.columns), data.initial);
      return sample;
    };
    const copyOut = verified(
      async () => (await measure("psql", [...psql, `--command=\\copy source TO ${quoteText(csv)} CSV`])).sample,
      async () => readCsv(csv, columns),
    );
    const read = verified(
      async () => (await measure(process.execPath, [reader, config, "source", workspace.live])).sample,
      () => readFolder(workspace.live),
    );
    const whole = async (): Promise<Sample> => {
      await workspace.clear();
      const { sample } = await runCli(bench, config, ["pull", "source"]);
      expectDigest(await digestTable({ folder: workspace.live, table: "pulled" }, data.columns), data.initial);
      return sample;
    };

    try {
      await mkdir(workspace.live, { recursive: true });
      await writeFile(config, configText(server.url));
      await step("fill Postgres", () => fill(psql, data, columns, csv));
      return await race(bench, [
        { name: "psql", rows, attempt: copyOut },
        { name: "read", rows, attempt: read },
        { name: "pull", rows, attempt: whole },
      ]);
    } finally {
      await server.stop();
      await remove(root);
    }
  },

  describe(result) {
    const against = (name: string): number => secondsOf(result, name) / secondsOf(result, "psql");
    const figures = [
      ratioFigure("`psql` for reading", against("read"), { atMost: 2 }),
      { ...peakFigure(result, ["read"], 1e9), label: "of memory for reading" },
      ratioFigure("for the whole", against("pull")),
    ];
    return {
      rows: [
        { label: "`psql` to CSV / `pull`'s reading / the whole `pull`", contenders: ["psql", "read", "pull"], figures },
      ],
      details: [timesTable(result, (name) => LABELS[name] ?? name)],
    };
  },
};

/** Beside the CLI, where it finds its packages. */
async function buildReader({ cli }: Bench): Promise<string> {
  const outfile = join(dirname(cli), "read-pull.mjs");
  const entryPoints = [join(PROJECT_DIR, "bench", "contenders", "read-pull.ts")];
  await build({ entryPoints, outfile, bundle: true, packages: "external", platform: "node", format: "esm" });
  return outfile;
}

/** Frozen, so that the first contender does not pay for setting hint bits. */
async function fill(psql: readonly string[], data: Dataset, columns: readonly Column[], csv: string): Promise<void> {
  await query(`COPY (FROM ${await readFolder(data.init)}) TO ${quoteText(csv)} (HEADER false)`);
  const definitions = columns.map((column) => `${quoteName(column.column_name)} ${column.column_type}`);
  const commands = [
    `BEGIN; CREATE UNLOGGED TABLE source (${definitions.join(", ").replaceAll("DOUBLE", "float8")})`,
    `\\copy source FROM ${quoteText(csv)} (FORMAT csv, FREEZE)`,
    "COMMIT; ANALYZE source",
  ];
  await promisify(execFile)("psql", [...psql, ...commands.map((command) => `--command=${command}`)]);
}

function readCsv(path: string, columns: readonly Column[]): string {
  const types = columns.map((column) => `${quoteText(column.column_name)}: ${quoteText(column.column_type)}`);
  return `read_csv(${quoteText(path)}, columns = {${types.join(", ")}}, header = false, allow_quoted_nulls = false)`;
}

function configText(uri: string): string {
  return [
    `[global]\nmemory_limit = ${MEMORY_LIMIT}\ntemp_dir = temp`,
    "[catalog]\nuri = sqlite:live/catalog.db\nwarehouse = live/warehouse",
    `[pull.source]\nuri = ${uri}\nfrom = source\ntable = pulled\n`,
  ].join("\n");
}
