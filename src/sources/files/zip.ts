// A zip is read like a folder of its files.

import { createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { Scd2Error } from "../../errors.ts";
import { codeOf, fileError } from "../../file-error.ts";
import type { Run } from "../../run/run.ts";
import { folderValuesOf, isHidden, isOfTableFormat } from "../list.ts";
import type { LocalFile } from "./format.ts";
import { damaged } from "./text/limits.ts";
import { Archive } from "./xlsx/archive.ts";

/** What a workbook or another office document has. */
const DOCUMENT_PARTS = ["[Content_Types].xml", "_rels/.rels", "xl/workbook.xml", "mimetype"];

/** Copies its data files to the scratch folder. Undefined if it is a document. */
export async function unpackZip(
  run: Pick<Run, "scratchPath" | "signal">,
  zip: LocalFile,
): Promise<LocalFile[] | undefined> {
  const archive = await Archive.open(zip.path, zip.location, /\.xlsx$/i.test(zip.location) ? "workbook" : "file");
  const refusal = (problem: string): Error => new Scd2Error("refused", `The zip ${zip.location} ${problem}`);
  try {
    if (DOCUMENT_PARTS.some((part) => archive.has(part))) return undefined;
    if (archive.entries.some(({ fileName }) => isOfTableFormat(fileName))) {
      throw refusal(
        "holds an Iceberg, Delta or Hudi table, which also keeps deleted rows. Export its rows as Parquet.",
      );
    }
    const entries = archive.entries
      .filter(({ fileName }) => !fileName.split("/").some(isHidden))
      .sort((a, b) => (a.fileName < b.fileName ? -1 : 1));
    if (entries.length === 0) throw refusal("holds no data files. Check the export that wrote it.");
    const files: LocalFile[] = [];
    for (const entry of entries) {
      const { fileName, uncompressedSize: size } = entry;
      if (entry.isEncrypted()) throw refusal("has a password. Unpack it.");
      if (entry.compressionMethod !== 0 && !entry.isCompressed())
        throw refusal("is not packed with deflate. Unpack it.");
      const location = `${zip.location}/${fileName}`;
      if (location === files.at(-1)?.location) throw refusal(`holds ${fileName} twice. Pack it again.`);
      const path = run.scratchPath(".unzipped");
      await pipeline(archive.bytesOf(entry), createWriteStream(path), { signal: run.signal }).catch(
        (error: unknown) => {
          if (run.signal.aborted) throw error;
          throw /^E[A-Z]+$/.test(codeOf(error))
            ? fileError(error, "write", path)
            : damaged("file", zip.location, error);
        },
      );
      files.push({ ...zip, location, path, size, folderValues: [...zip.folderValues, ...folderValuesOf(fileName)] });
    }
    return files;
  } finally {
    archive.close();
  }
}
