// The write modes: whether a stored file that loses rows is written again, or gets a delete file.
import type { TableMetadata } from "../iceberg/types.ts";

type Properties = TableMetadata["properties"];

/** Iceberg's own property. Spark refuses any value but the two modes that it knows. */
export const MODE_PROPERTY = "write.merge.mode";
export const OUR_MODE_PROPERTY = "scd2.mode";

/** What other engines follow. */
export function mergeMode(properties: Properties): string {
  return properties[MODE_PROPERTY]?.toLowerCase() ?? "copy-on-write";
}

/** `auto` ends when another engine sets copy-on-write. */
export function tableMode({ properties }: TableMetadata): string {
  const mode = mergeMode(properties);
  return mode === "merge-on-read" && properties[OUR_MODE_PROPERTY] === "auto" ? "auto" : mode;
}

/** The properties that make a mode the table's own. */
export function modeProperties(mode: string, stored: Properties = {}): Properties {
  if (mode === "auto") return { [MODE_PROPERTY]: "merge-on-read", [OUR_MODE_PROPERTY]: mode };
  return { [MODE_PROPERTY]: mode, ...(OUR_MODE_PROPERTY in stored && { [OUR_MODE_PROPERTY]: mode }) };
}

/** A reader decodes deleted rows too, so this bounds what deletes add to a read. */
const MAX_DELETED_SHARE = 0.15;
/** Writing a file this small again costs about as much as writing a delete file, and no reader has to open that. */
const SMALL_FILE_BYTES = 256 << 10;

/** Whether files of this size get deletes, if that many of their rows would then be deleted. */
export function takesDeletes(mode: string, { rows, bytes }: { rows: number; bytes: number }, deleted: number): boolean {
  if (mode !== "auto") return mode === "merge-on-read";
  return bytes >= SMALL_FILE_BYTES && deleted <= rows * MAX_DELETED_SHARE;
}
