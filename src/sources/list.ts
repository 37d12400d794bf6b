import type { OrcOrigin } from "../engine/files.ts";
import { Scd2Error } from "../errors.ts";
import { toLocation } from "../location.ts";
import type { Storage, StoredFile } from "../storage/storage.ts";

export interface SourceFile extends StoredFile {
  /** What its Hive partition folders say, by column name. */
  readonly folderValues: readonly (readonly [name: string, value: string | null])[];
  /** Set for a Parquet file that is on the local disk already. Its `location` is then only its name in messages. */
  readonly localPath?: string;
  /** Set if that file has no rows, and only the columns of this one, which is ORC. */
  readonly orc?: OrcOrigin;
  /** Set for a file of any format that exists only as this local copy, which lasts for the run. */
  readonly copyPath?: string;
}

export interface SourceListing {
  readonly location: string;
  /** In the order of their names. */
  readonly files: readonly SourceFile[];
}

export const HIVE_NULL = "__HIVE_DEFAULT_PARTITION__";

/** As Spark and Hive see it: `_SUCCESS`, `.crc` files, `_temporary` folders, folder markers and copies under way. */
export function isHidden(segment: string): boolean {
  if (segment === "" || segment.startsWith(".") || /(_\$folder\$|\._COPYING_)$/.test(segment)) return true;
  // Excel's lock on an open workbook, and what Windows keeps about a folder.
  if (/^(~\$.*\.xls.?|thumbs\.db|desktop\.ini)$/i.test(segment)) return true;
  return segment.startsWith("_") && !segment.includes("=");
}

/** Hive escapes single ASCII characters; PyArrow and DuckDB escape UTF-8 bytes. */
function unescapeFolder(text: string): string {
  return text.replace(/(%[0-9a-f]{2})+/gi, (escaped) => Buffer.from(escaped.replaceAll("%", ""), "hex").toString());
}

export function folderValuesOf(relativePath: string): SourceFile["folderValues"] {
  return relativePath
    .split("/")
    .slice(0, -1)
    .flatMap((segment) => {
      const [, name, value] = /^([^=]+)=(.*)$/s.exec(segment) ?? [];
      if (name === undefined || value === undefined) return [];
      return [[unescapeFolder(name), value === HIVE_NULL ? null : unescapeFolder(value)] as const];
    });
}

/** Whether a file shows its folder to hold an Iceberg, Delta or Hudi table. */
export function isOfTableFormat(path: string): boolean {
  return /(^|\/)(_delta_log\/|\.hoodie\/|metadata\/[^/]*\.metadata\.json$)/.test(path);
}

/** Whether a file shows its folder to hold a transactional Hive table. People name folders `delta_1_2` too. */
export function isOfHiveAcid(location: string): boolean {
  const folder = /(^|\/)(base_\d+|(delete_)?delta_\d+_\d+(_\d+)?)(_v\d+)?\/(bucket_\d+\w*|\d{6}_\d+\w*|[^/]*\.orc)$/;
  return folder.test(location) || /(^|\/)_orc_acid_version$/.test(location);
}

export function hiveAcidTable(location: string): Scd2Error {
  return new Scd2Error(
    "refused",
    `${location} is part of a Hive ACID table, whose files also keep deleted and uncommitted rows. ` +
      "In Hive, copy its rows with CREATE EXTERNAL TABLE … STORED AS ORC AS SELECT, and load that table's folder.",
  );
}

export async function filesBelow(
  storage: Storage,
  folder: string,
  keep: (path: string) => boolean,
): Promise<SourceFile[]> {
  const files: SourceFile[] = [];
  for await (const file of storage.list(folder)) {
    const path = file.location.slice(folder.length).replace(/^\//, "");
    if (isOfTableFormat(path) && keep(path)) {
      throw new Scd2Error(
        "refused",
        `The source ${folder} holds an Iceberg, Delta or Hudi table, whose folder also keeps deleted rows. ` +
          "Name a table of the catalog as table:NAME. Export the rows of any other as plain Parquet, and load those.",
      );
    }
    if (isOfHiveAcid(file.location) && keep(path)) throw hiveAcidTable(file.location);
    if (!path.split("/").some(isHidden) && keep(path)) files.push({ ...file, folderValues: folderValuesOf(path) });
  }
  return files.sort((a, b) => (a.location < b.location ? -1 : 1));
}

async function filesMatching(storage: Storage, location: string, scheme: number): Promise<SourceFile[]> {
  const firstWildcard = location.slice(scheme).search(/[*?[{]/);
  if (firstWildcard < 0) return [];
  const folder = location.slice(0, location.lastIndexOf("/", scheme + firstWildcard));
  const pattern = location.slice(folder.length + 1);
  const { default: picomatch } = await import("picomatch");
  const matches = picomatch([pattern, `${pattern}/**`], { noextglob: true, nonegate: true, dot: true });
  return filesBelow(storage, folder, (path) => matches(path));
}

/** The data files of a file, folder or glob. A name that exists is never taken for a glob. */
export async function listSource(storage: Storage, text: string, remedy = "Check its path."): Promise<SourceListing> {
  if (text.trim() === "") throw new Scd2Error("usage", "The source is empty. Name a file, a folder or a glob.");
  const workingFolder = toLocation(".", process.cwd());
  const location = toLocation(text, process.cwd());
  const file = await storage.stat(location);
  if (file && isOfHiveAcid(location)) throw hiveAcidTable(location);
  if (file) return { location, files: [{ ...file, folderValues: [] }] };
  let files = await filesBelow(storage, location, () => true);
  // Brackets in the working folder's own name are no wildcards.
  const literal = location.startsWith(`${workingFolder}/`) ? workingFolder.length : "s3://".length;
  if (files.length === 0) files = await filesMatching(storage, location, literal);
  if (files.length > 0) return { location, files };
  throw new Scd2Error("usage", `The source ${location} does not exist, or holds no data files. ${remedy}`);
}
