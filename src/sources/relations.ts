import { groupBy, mapInPool } from "../collections.ts";
import type { Engine } from "../engine/engine.ts";
import type { AlikeFiles, RawRelation } from "../engine/files.ts";
import { quoteText } from "../engine/sql.ts";
import { required } from "../errors.ts";
import type { SourceFile } from "./list.ts";

type OpenFile = SourceFile & AlikeFiles["files"][number] & { readonly rows: number };

interface Files {
  readonly location: string;
  readonly files: readonly OpenFile[];
  readonly folderTypes: ReadonlyMap<string, string>;
}

/** A column inside the file wins over a folder of the same name. */
function folderNames(file: OpenFile): string[] {
  const inFile = new Set(file.shape.fields.map((column) => column.name.toLowerCase()));
  return [...new Set(file.folderValues.map(([name]) => name))].filter((name) => !inFile.has(name.toLowerCase()));
}

function folderColumns(source: Files, files: readonly OpenFile[]): AlikeFiles["folders"] {
  return folderNames(required(files[0], "a file")).map((name) => {
    const type = required(source.folderTypes.get(name.toLowerCase()), "a folder's type");
    const values = files.map((file) => file.folderValues.findLast(([each]) => each === name)?.[1] ?? null);
    const constants = values.map((each) => `CAST(${each === null ? "NULL" : quoteText(each)} AS ${type})`);
    return { shape: { kind: "leaf", name, type }, constants };
  });
}

/** Groups the files that have the same columns. */
function alikeFiles(files: readonly OpenFile[]): OpenFile[][] {
  // Spark leaves a file with no rows, and at times no partition folder, for an empty task.
  const withRows = files.filter((file) => file.rows > 0);
  return [...groupBy(withRows.length > 0 ? withRows : files, (file) => file.shape).values()].flatMap((group) => [
    ...groupBy(group, (file) => folderNames(file).join("/")).values(),
  ]);
}

export function readRelations(engine: Engine, source: Files): Promise<RawRelation[]> {
  return mapInPool(alikeFiles(source.files), 1, (files) =>
    engine.readFiles({ source: source.location, files, folders: folderColumns(source, files) }),
  );
}
