import { mkdir, mkdtemp, readdir, readFile, realpath, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { parse } from "lossless-json";
import { onTestFinished } from "vitest";
import { quoteText } from "../../src/engine/sql.ts";
import type { Run } from "../../src/run/run.ts";
import { withRun } from "../../src/run/with-run.ts";
import { runCli } from "./cli.ts";
import { runSql } from "./duckdb.ts";
import { newBucket, newDatabase, newRestCatalog } from "./services.ts";

export interface LakeOptions {
  /** Where the warehouse and the levels' `source` are. `parquet` always writes to the local folder. */
  storage?: "local" | "s3";
  catalog?: "sqlite" | "postgres" | "rest";
  /** More settings. They may repeat a section, and win over the lake's own. */
  ini?: string;
}

export type Lake = Awaited<ReturnType<typeof newLake>>;

type Sections = Record<string, Record<string, string>>;

/** A temporary folder with its own config.ini, catalog and warehouse. Call it inside a test, which removes it. */
export async function newLake({ storage = "local", catalog = "sqlite", ini = "" }: LakeOptions = {}) {
  const dir = await realpath(await mkdtemp(join(tmpdir(), "scd2-test-")));
  onTestFinished(() => rm(dir, { recursive: true, force: true }));

  const s3 = storage === "s3" ? await newBucket() : undefined;
  const root = s3 ? `s3://${s3.bucket}` : "data";
  const catalogUri = await {
    sqlite: () => "sqlite:data/catalog.db",
    postgres: newDatabase,
    rest: () => newRestCatalog(dir, `${s3 ? root : `file://${dir}/data`}/warehouse`, s3),
  }[catalog]();
  const sections: Sections = {
    global: { source: `${root}/source`, temp_dir: "scratch", max_threads: "2" },
    catalog: { uri: catalogUri, warehouse: `${root}/warehouse` },
  };
  if (s3) {
    const { endpoint, region, accessKey, secretKey } = s3;
    sections.s3 = { endpoint, region, path_style: "true", access_key: accessKey, secret_key: secretKey };
  }
  const config = join(dir, "config.ini");
  await writeFile(config, printIni(withSettings(sections, ini)));

  /** Runs code with the lake's storage, catalog and engine. */
  const run = <T>(work: (run: Run) => Promise<T>) => withRun("test", { config }, work);

  return {
    dir,
    config,
    s3,
    catalogUri,
    run,

    /** Writes a query's rows as a source file, and returns its path. */
    async parquet(relativePath: string, selectSql: string) {
      const path = join(dir, relativePath);
      await mkdir(dirname(path), { recursive: true });
      await runSql(`COPY (${selectSql}) TO ${quoteText(path)} (FORMAT parquet)`);
      return path;
    },

    cli: (...args: string[]) => runCli(args, { cwd: dir }),

    /** The table as `show --format jsonl` prints it. An integer beyond 2^53 is a bigint. */
    async rows(table: string): Promise<Record<string, unknown>[]> {
      const { show } = await import("../../src/query/show.ts");
      const pieces: string[] = [];
      await show({ config, table, format: "jsonl", threads: 1, write: (text) => void pieces.push(text) });
      const lines = pieces.join("").split("\n");
      return lines.slice(0, -1).map((line) => parse(line, null, exactNumber) as Record<string, unknown>);
    },

    async inspect(tableText: string) {
      const { loadTable } = await import("../../src/catalog/table.ts");
      const { parseTableName } = await import("../../src/catalog/table-name.ts");
      const { currentSnapshot } = await import("../../src/iceberg/metadata.ts");
      const { planFiles } = await import("../../src/iceberg/scan.ts");
      return run(async (run) => {
        const table = await loadTable(run, parseTableName(tableText, run.config.catalog.namespace));
        return { table, files: await planFiles(run.storage, table.metadata, currentSnapshot(table.metadata)) };
      });
    },

    /** The text of every file under logs/, oldest first. */
    async logs() {
      const folder = join(dir, "logs");
      const names = (await readdir(folder)).sort();
      return Promise.all(names.map((name) => readFile(join(folder, name), "utf8")));
    },
  };
}

function exactNumber(text: string): number | bigint {
  return /^-?\d+$/.test(text) && !Number.isSafeInteger(Number(text)) ? BigInt(text) : Number(text);
}

function withSettings(sections: Sections, ini: string): Sections {
  let section = "global";
  for (const line of ini.split("\n").map((text) => text.trim())) {
    const [, key, value] = /^([^=:[;#][^=:]*?)\s*[=:]\s*(.*)$/.exec(line) ?? [];
    if (line.startsWith("[")) section = line.slice(1, -1);
    else if (key !== undefined) sections[section] = { ...sections[section], [key]: value ?? "" };
  }
  return sections;
}

function printIni(sections: Sections): string {
  return Object.entries(sections)
    .flatMap(([name, settings]) => [`[${name}]`, ...Object.entries(settings).map((pair) => pair.join(" = ")), ""])
    .join("\n");
}
