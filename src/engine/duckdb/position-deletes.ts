import { pack, sumOf } from "../../collections.ts";
import { required } from "../../errors.ts";
import { isVector } from "../../iceberg/position-deletes.ts";
import type { DataFile, Field, ScanFile } from "../../iceberg/types.ts";
import type { EngineContext, Stage } from "../context.ts";
import { namingDamage } from "../damage.ts";
import type { Session } from "../session.ts";
import { ADDRESS, quoteText, readParquet } from "../sql.ts";
import type { WriteTarget } from "../target.ts";
import { PART } from "../target.ts";
import { addressSql, fileNumberSql, positionSql, type RowSet, selectAddresses } from "./address.ts";
import { checksumInName, refuseChangedBytes } from "./checksum.ts";
import { BATCH_ROWS, copyInOrder, copyParts } from "./copy.ts";
import { type LocalFile, suspectsOf, withoutDeletes } from "./fetch.ts";
import type { Uploads } from "./uploads.ts";
import { describeFile, writeFromFiles } from "./write.ts";

const FILE_PATH: Field = { id: 2147483546, name: "file_path", required: true, type: "string" };
const POS: Field = { id: 2147483545, name: "pos", required: true, type: "long" };

/**
 * A data file's vector, or the delete files that we wrote for it alone. Its next delete file absorbs them. Another
 * engine's files may repeat a position, so their row counts do not tell how many rows are left.
 */
export function ownDeletes({ file, deletes }: ScanFile): DataFile[] {
  const isOurs = (each: DataFile): boolean =>
    each.referenced_data_file === file.file_path && checksumInName(each.file_path) !== undefined;
  return deletes.filter((each) => isVector(each) || isOurs(each));
}

/** Several files share a statement only while their positions fit in one batch. */
async function writeTogether(
  run: EngineContext,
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
  const paths = [...byPath].map(([path, number]) => `WHEN ${number} THEN ${quoteText(path)}`);
  const [only, another] = files;
  const plan = { fields: [FILE_PATH, POS], compression: target.compression };
  const positions = `SELECT ${positionSql(ADDRESS)} AS pos, ${fileNumberSql(ADDRESS)} AS ${PART} FROM (${addresses})`;
  const alone = only && !another;
  const copied = alone
    ? await copyInOrder(run, session, {
        ...plan,
        // The path is added after the sort, which would copy it for every row.
        select: `SELECT ${quoteText(only.file_path)} AS file_path, pos FROM (SELECT pos FROM (${positions}) ORDER BY pos)`,
      })
    : await copyParts(run, session, {
        ...plan,
        select: `SELECT CASE ${PART} ${paths.join(" ")} END AS file_path, * FROM (${positions})`,
        parts: [...byNumber.keys()],
        order: ["pos"],
        rows: BATCH_ROWS,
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
  run: EngineContext,
  stage: Stage,
  { target, files, rows }: { target: WriteTarget; files: readonly ScanFile[]; rows: RowSet },
  uploads: Uploads,
): Promise<void> {
  const countOf = (each: ScanFile): number =>
    rows.countIn(each.file) + sumOf(ownDeletes(each), (file) => file.record_count);
  const statements = pack(
    files.toSorted((a, b) => countOf(b) - countOf(a)),
    countOf,
    BATCH_ROWS,
  );
  const earlier = statements.map((group) => group.flatMap(ownDeletes).map(withoutDeletes));
  stage.expect(sumOf(files, countOf));
  await writeFromFiles({ run, stage, target, uploads }, statements, earlier, async (group, own, session) => {
    await refuseChangedBytes(suspectsOf(own));
    const data = group.map(({ file }) => file);
    return namingDamage(session, suspectsOf(own), () => writeTogether(run, session, target, data, rows, own));
  });
}
