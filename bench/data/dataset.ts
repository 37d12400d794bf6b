import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { quoteText } from "../../src/engine/sql.ts";
import { incrementRows, initialRows, sampleOf } from "../../src/generate/rows.ts";
import { type Bench, step } from "../bench.ts";
import { runCli } from "../contenders/cli.ts";
import { type Digest, digestOf, digestSql, EMPTY, sumDigests } from "./digest.ts";
import { query, readFolder } from "./duck.ts";
import { buildOnce, linkTree, versionedFolder } from "./workspace.ts";

/** An initial source and an increment, with what a table must hold after each. */
export interface Dataset {
  readonly rows: number;
  /** Contenders keep their tables here too. */
  readonly dir: string;
  /** Holds `init` and `incr`; for generated data, under the names that `-l` expects. */
  readonly source: string;
  readonly init: string;
  readonly incr: string;
  readonly columns: readonly string[];
  readonly initial: Digest;
  readonly joined: Digest;
}

/** Queries over the views `init` and `incr` of the generated data. One that is left out keeps the generated rows. */
export interface Variation {
  readonly name: string;
  readonly init?: string;
  readonly incr?: string;
}

type Folders = Pick<Dataset, "dir" | "source" | "init" | "incr">;

/** The output of `scd2 generate`. */
export async function generated(bench: Bench, rows: number): Promise<Dataset> {
  const folders = await foldersOf(bench, "generated", rows, "");
  await buildOnce(folders.source, (partial) =>
    step(`generate ${rows} rows`, async () => {
      const config = join(folders.dir, "generate.ini");
      await writeFile(config, `[global]\nsource = ${partial}\ntemp_dir = temp\n`);
      await runCli(bench, config, ["generate", "-l", `${bench.level}`, "--rows", `${rows}`]);
    }),
  );
  return withDigests(folders, rows);
}

export async function varied(bench: Bench, rows: number, variation: Variation): Promise<Dataset> {
  const base = await generated(bench, rows);
  const folders = await foldersOf(bench, variation.name, rows, JSON.stringify(variation));
  await buildOnce(folders.source, (partial) =>
    step(`make the ${variation.name} data`, async () => {
      for (const part of ["init", "incr"] as const) {
        const target = join(partial, `${part}${bench.level}`);
        if (variation[part] === undefined) {
          await linkTree(base[part], target);
          continue;
        }
        await query(`
          CREATE VIEW init AS FROM ${await readFolder(base.init)};
          CREATE VIEW incr AS FROM ${await readFolder(base.incr)};
          COPY (${variation[part]}) TO ${quoteText(target)} (${SOURCE_FORMAT}, FILE_SIZE_BYTES '64MB')`);
      }
    }),
  );
  return withDigests(folders, rows);
}

const LONG_TEXT = `* REPLACE (
  name || ' <' || lower(replace(name, ' ', '.')) || '.' || left(md5(id::VARCHAR), 6) || '@example.org>' AS name)`;

/** Unlike the generator's own rows, these come in no order, and hold text that differs in each. */
export function unordered(bench: Bench, rows: number): Promise<Dataset> {
  const [init, incr] = ["init", "incr"].map(
    (view) => `SELECT ${LONG_TEXT} FROM ${view} ORDER BY hash(id, eff_from_dt)`,
  );
  return varied(bench, rows, { name: "unordered", init, incr });
}

export const SOURCE_FORMAT = "FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1";

/** Named for the SQL that makes the data, so that a changed generator is never measured on old files. */
async function foldersOf(bench: Bench, name: string, rows: number, recipe: string): Promise<Folders> {
  const sample = sampleOf(rows, null);
  const version = createHash("sha256").update(initialRows(sample) + incrementRows(sample) + recipe);
  const dir = await versionedFolder(
    bench.dir,
    `level${bench.level}.${name}.${rows}`,
    version.digest("hex").slice(0, 8),
  );
  const source = join(dir, "source");
  return { dir, source, init: join(source, `init${bench.level}`), incr: join(source, `incr${bench.level}`) };
}

export async function withDigests(folders: Folders, rows: number, key: readonly string[] = ["id"]): Promise<Dataset> {
  const saved = join(folders.dir, "expected.json");
  if (!existsSync(saved)) {
    const expected = await step("compute the expected result", () => computeExpected(folders, key));
    await writeFile(
      saved,
      JSON.stringify(expected, (_, value) => (typeof value === "bigint" ? `${value}` : value)),
    );
  }
  const expected = JSON.parse(await readFile(saved, "utf8"), (key, value) => (key in EMPTY ? BigInt(value) : value));
  return { ...folders, rows, ...expected };
}

/** From the sources alone: a row of the increment replaces the initial row with its key and start, or is added. */
async function computeExpected(
  folders: Folders,
  key: readonly string[],
): Promise<Pick<Dataset, "columns" | "initial" | "joined">> {
  const [init, incr] = [await readFolder(folders.init), await readFolder(folders.incr)];
  const columns = (await query<{ column_name: string }>(`DESCRIBE FROM ${init}`)).map((row) => row.column_name);
  const groups = await query<Digest & { replaced: boolean | null }>(`
    SELECT replaced, ${digestSql(columns)}
    FROM ${init} LEFT JOIN (SELECT ${key}, eff_from_dt, true AS replaced FROM ${incr}) USING (${key}, eff_from_dt)
    GROUP BY replaced`);
  const kept = groups.filter((group) => !group.replaced);
  return { columns, initial: sumDigests(groups), joined: sumDigests([...kept, await digestOf(incr, columns)]) };
}
