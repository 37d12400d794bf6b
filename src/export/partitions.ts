import { sumOf } from "../collections.ts";
import { secondsSince } from "../engine/context.ts";
import { anyOf } from "../engine/convert.ts";
import type { Session } from "../engine/session.ts";
import { quoteName, quoteText } from "../engine/sql.ts";
import { nameIn, tokenize } from "../engine/sql-tokens.ts";
import { required, Scd2Error } from "../errors.ts";
import type { Selection } from "../query/selection.ts";
import type { Run, Stage } from "../run/run.ts";
import { HIVE_NULL } from "../sources/list.ts";
import { formatCount } from "../text.ts";
import type { Column } from "./columns.ts";
import type { Layout } from "./layout.ts";
import { FILE_NUMBER, fileAt, inGroups, readGroups } from "./read.ts";

/** One folder of the export. */
export interface Partition {
  readonly path: string;
  /** As text, one for each partition column. */
  readonly values: readonly (string | null)[];
  /** How many of its rows each file holds, by the file's number. */
  readonly rowsByFile: Map<number, number>;
}

interface Counted {
  readonly texts: (string | null)[];
  readonly files: number[];
  readonly counts: number[];
  readonly misfit: boolean;
}

const MAX_PARTITIONS = 100_000;
const MANY_VALUES = 1000;
/** Fewer values than `MANY_VALUES` are still too many if each has few rows. */
const THIN = { values: 100, rows: 10_000 };
const SHOWN_CHARACTERS = 200;

/** As in Hive, empty text goes to the folder of NULLs. */
export function folderValueSql({ value, sqlType }: Column): string {
  return sqlType === "VARCHAR" ? `nullif(nullif(${value}, ''), ${quoteText(HIVE_NULL)})` : value;
}

/** Finds where each row goes, and refuses a cast that would change a value. Reads only the columns that this needs. */
export async function findPartitions(
  run: Run,
  stage: Stage,
  selection: Selection,
  layout: Layout,
): Promise<Partition[]> {
  const { history, schema } = selection;
  const { folders } = layout;
  const checked = [...layout.stored, ...folders].filter((column) => column.misfit);
  const needed = [history?.validFrom, history?.validTo, ...[...folders, ...checked].map(({ source }) => source)];
  const tested = new Set(tokenize(selection.condition).map((token) => nameIn(token)?.toLowerCase()));
  const partitions = new Map<string, Partition>();
  const blanks = new Set<string>();

  function record({ texts, files, counts }: Counted): void {
    const named = folders.map(({ name }, index) => {
      const text = texts[index] ?? null;
      if (text !== "" && text !== HIVE_NULL) return [name, text] as const;
      blanks.add(name);
      return [name, null] as const;
    });
    const path = folderPath(named);
    refuseLongNames(path);
    const partition = partitions.get(path) ?? { path, values: named.map(([, value]) => value), rowsByFile: new Map() };
    partitions.set(path, partition);
    for (const [index, file] of files.entries()) {
      partition.rowsByFile.set(file, (partition.rowsByFile.get(file) ?? 0) + required(counts[index], "a count"));
    }
  }

  stage.expect(sumOf(selection.files, ({ file }) => file.record_count));
  await readGroups(
    run,
    selection,
    inGroups(selection, selection.files.keys()),
    async ({ files }, select, session) => {
      const started = performance.now();
      const counted = await session.all<Counted>(countSql(select, folders, checked));
      if (counted.length > MAX_PARTITIONS) throw tooManyPartitions(folders);
      if (counted.some(({ misfit }) => misfit)) await refuseMisfit(session, select, checked);
      for (const each of counted) record(each);
      if (partitions.size > MAX_PARTITIONS) throw tooManyPartitions(folders);
      const rows = sumOf(files, (number) => fileAt(selection, number).file.record_count);
      stage.done({ name: `${files.length} files`, rows, bytes: 0, seconds: secondsSince(started) });
    },
    schema.fields.filter((field) => needed.includes(field) || tested.has(field.name.toLowerCase())),
  );
  for (const name of blanks) {
    run.notice(`The partition column "${name}" holds empty text or ${HIVE_NULL}. As in Hive, readers will see NULL.`);
  }
  return [...partitions.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
}

export function rowsIn(partitions: readonly Partition[]): number {
  return sumOf(partitions, ({ rowsByFile }) => sumOf(rowsByFile.values(), (rows) => rows));
}

export function warnOfManyValues(
  run: Pick<Run, "notice">,
  { folders }: Layout,
  partitions: readonly Partition[],
): void {
  const rows = rowsIn(partitions);
  for (const [index, { name }] of folders.entries()) {
    const count = new Set(partitions.map(({ values }) => values[index])).size;
    if (count <= THIN.values || (count <= MANY_VALUES && rows / count >= THIN.rows)) continue;
    run.notice(
      `The partition column "${name}" has too many values: ${formatCount(count)} for ${formatCount(rows)} rows. ` +
        "Each gets a folder, and so many small files slow every reader. Consider --sort-by for it instead.",
    );
  }
}

function countSql(select: string, folders: readonly Column[], checked: readonly Column[]): string {
  const names = folders.map((_, index) => `v${index}`);
  const values = folders.map(({ value }, index) => `${value} AS ${names[index]}`);
  const misfit = `(${anyOf(checked.map((column) => column.misfit)) ?? "false"} IS TRUE)`;
  return `
    SELECT CAST([${names.map((name) => `CAST(${name} AS VARCHAR)`).join(", ")}] AS VARCHAR[]) AS texts,
      list(file) AS files, list(CAST(count AS DOUBLE)) AS counts, bool_or(misfit) AS misfit
    FROM (
      SELECT ${[...names, "file"].join(", ")}, count(*) AS count, bool_or(misfit) AS misfit
      FROM (SELECT ${[...values, `${FILE_NUMBER} AS file`].join(", ")}, ${misfit} AS misfit FROM (${select}))
      GROUP BY ALL
    ) GROUP BY texts LIMIT ${MAX_PARTITIONS + 1}`;
}

export async function refuseMisfit(session: Session, select: string, checked: readonly Column[]): Promise<void> {
  for (const { source, misfit, hiveType } of checked) {
    const [found] = await session.all<{ text: string }>(
      `SELECT CAST(${quoteName(source.name)} AS VARCHAR) AS text FROM (${select}) WHERE ${misfit} LIMIT 1`,
    );
    if (!found) continue;
    throw new Scd2Error(
      "refused",
      `The value ${JSON.stringify(found.text.slice(0, SHOWN_CHARACTERS))} of the column "${source.name}" does not ` +
        `fit ${hiveType} exactly. Give --select a wider type: nothing is rounded or cut, and nothing was written.`,
    );
  }
}

function tooManyPartitions(folders: readonly Column[]): Scd2Error {
  return new Scd2Error(
    "refused",
    `Partitioning by ${folders.map(({ name }) => name).join(", ")} would make over ${formatCount(MAX_PARTITIONS)} ` +
      "folders. Give --partition-by columns with fewer values, and sort by the others with --sort-by.",
  );
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: Hive's own list
const ESCAPED = /[\x00-\x1f\x7f"#%'*/:=?\\{[\]^]/g;
const MAX_NAME_BYTES = 255;

type FolderValue = readonly [name: string, value: string | null];

function escaped(text: string): string {
  return text.replace(ESCAPED, (found) => `%${found.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`);
}

/** Such as `city=a%2Fb/day=2024-01-31/`; empty for no values. */
function folderPath(values: readonly FolderValue[]): string {
  return values.map(([name, value]) => `${escaped(name)}=${value === null ? HIVE_NULL : escaped(value)}/`).join("");
}

/** Equal for folders that readers take for one partition, such as `month=01` and `month=1` of an integer column. */
export function partitionId(columns: readonly Column[], values: readonly (string | null)[]): string {
  const plain = (text: string, type: string): string => {
    if (type === "VARCHAR") return text;
    if (type === "BOOLEAN") return text.toLowerCase();
    if (type === "DATE") return text.replace(/-(\d)\b/g, "-0$1");
    return text.replace(/^(?:\+|(-))?0*(\d+)(?:\.0*|(\.\d*[1-9])0*)?$/, "$1$2$3");
  };
  return folderPath(
    columns.map(({ name, sqlType }, index) => {
      const text = values[index] ?? null;
      return [name, text === null ? null : plain(text, sqlType)];
    }),
  );
}

function refuseLongNames(path: string): void {
  const name = path.split("/").find((each) => Buffer.byteLength(each) > MAX_NAME_BYTES);
  if (name === undefined) return;
  throw new Scd2Error(
    "refused",
    `The folder name ${name.slice(0, 60)}… would be longer than ${MAX_NAME_BYTES} bytes. Partition by another column.`,
  );
}
