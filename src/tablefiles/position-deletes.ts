import { pack, sumOf } from "../collections.ts";
import { blamingFiles } from "../engine/damage.ts";
import type { Session } from "../engine/engine.ts";
import { quoteText, readParquet } from "../engine/sql.ts";
import { required } from "../errors.ts";
import type { DataFile, Field, ScanFile } from "../iceberg/types.ts";
import type { Run, Stage } from "../run/run.ts";
import { secondsSince } from "../run/stages.ts";
import { ADDRESS, addressSql, fileNumberSql, positionSql, type RowSet, selectAddresses } from "./address.ts";
import { copyToParquet } from "./copy.ts";
import { type LocalFile, Prefetcher, suspectsOf } from "./fetch.ts";
import { describeFile } from "./metrics.ts";
import { PART } from "./partitions.ts";
import { PARTS_IN_A_STATEMENT, ROWS_WORTH_A_STATEMENT } from "./rewrite.ts";
import type { WriteTarget } from "./target.ts";
import type { Uploads } from "./uploads.ts";
import { reportFiles } from "./write.ts";

const FILE_PATH: Field = { id: 2147483546, name: "file_path", required: true, type: "string" };
const POS: Field = { id: 2147483545, name: "pos", required: true, type: "long" };

/** The delete files that belong to this data file alone. Its next delete file absorbs them. */
export function ownDeletes({ file, deletes }: ScanFile): DataFile[] {
  return deletes.filter((each) => each.referenced_data_file === file.file_path);
}

async function writeTogether(
  run: Run,
  session: Session,
  target: WriteTarget,
  files: readonly DataFile[],
  rows: RowSet,
  earlier: readonly LocalFile[],
): Promise<DataFile[]> {
  const byNumber = new Map(files.map((file) => [rows.numberOf(file), file]));
  const byPath = new Map(files.map((file) => [file.file_path, rows.numberOf(file)]));
  const owners = earlier.map(({ file }) => required(byPath.get(file.referenced_data_file ?? ""), "a data file"));
  const addresses =
    earlier.length === 0
      ? selectAddresses(rows, files)
      : `${selectAddresses(rows, files)}
         UNION SELECT ${addressSql(owners, "pos")} FROM ${readParquet(earlier.map((each) => each.path))}`;
  const [only, ...others] = files;
  const paths = [...byPath].map(([path, number]) => `WHEN ${number} THEN ${quoteText(path)}`);
  const alone = only && others.length === 0;
  const copied = await copyToParquet(run, session, {
    select: `SELECT ${alone ? quoteText(only.file_path) : `CASE ${fileNumberSql(ADDRESS)} ${paths.join(" ")} END`} AS file_path,
        ${positionSql(ADDRESS)} AS pos ${alone ? "" : `, ${fileNumberSql(ADDRESS)} AS ${PART}`}
      FROM (${addresses}) ORDER BY ${ADDRESS}`,
    fields: [FILE_PATH, POS],
    compression: target.compression,
    split: alone ? "none" : "by-part",
  });
  return copied.map((each): DataFile => {
    const data = alone ? only : required(byNumber.get(each.part), "a data file");
    const entry = describeFile(each, data, [FILE_PATH, POS], () => "full");
    // PyIceberg matches by these bounds alone, and the engine would cut a long path.
    const path = Buffer.from(data.file_path);
    return {
      ...entry,
      content: 1,
      referenced_data_file: data.file_path,
      lower_bounds: new Map(entry.lower_bounds).set(FILE_PATH.id, path),
      upper_bounds: new Map(entry.upper_bounds).set(FILE_PATH.id, path),
    };
  });
}

/** Writes one delete file for each data file: its rows in `rows`, and those of its `ownDeletes`. */
export async function writePositionDeletes(
  run: Run,
  stage: Stage,
  { target, files, rows }: { target: WriteTarget; files: readonly ScanFile[]; rows: RowSet },
  uploads: Uploads,
): Promise<void> {
  const countOf = (each: ScanFile): number =>
    rows.countIn(each.file) + sumOf(ownDeletes(each), (file) => file.record_count);
  const isTiny = (each: ScanFile): boolean => countOf(each) < ROWS_WORTH_A_STATEMENT;
  const statements = [
    ...files.filter((each) => !isTiny(each)).map((each) => [each]),
    ...pack(files.filter(isTiny), () => 1, PARTS_IN_A_STATEMENT),
  ];
  const earlier = statements.map((group) => group.flatMap(ownDeletes).map((file) => ({ file, deletes: [] })));
  const prefetcher = new Prefetcher(run, earlier, run.engine.threads);
  stage.expect(sumOf(files, countOf));
  try {
    await run.engine.sideBySide([...statements.entries()], async ([index, group], session) => {
      const fetched = await prefetcher.take(index);
      const start = performance.now();
      const data = group.map(({ file }) => file);
      const written = await blamingFiles(session, suspectsOf(fetched.files), () =>
        writeTogether(run, session, target, data, rows, fetched.files),
      );
      reportFiles(stage, target, written, secondsSince(start));
      await fetched.release();
      await uploads.add(written);
    });
  } finally {
    await prefetcher.close();
  }
}
