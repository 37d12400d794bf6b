// A feed's files as JSON lines on the local disk. The engine reads them; they are read here only to find a fault.

import { isUtf8 } from "node:buffer";
import { createReadStream, createWriteStream } from "node:fs";
import { createInterface } from "node:readline";
import { pipeline } from "node:stream/promises";
import { Scd2Error } from "../../../errors.ts";
import { localPathOf } from "../../../location.ts";
import type { Run } from "../../../run/run.ts";
import { formatOfFile } from "../../files/formats.ts";
import { bytesOf } from "../../files/text/decode.ts";
import { faultAt } from "../../files/text/limits.ts";
import type { SourceFile } from "../../list.ts";
import type { Rejected, Rejects } from "../../rejects.ts";

export interface LinesFile {
  readonly location: string;
  readonly path: string;
}

/** Hands out paths in the scratch folder, and removes their files later. */
export type Scratch = (extension: string) => string;

const WHOLE_ENVELOPE =
  "Give the values of Debezium's records whole, one on each line, with no transform such as ExtractNewRecordState.";

export async function asLines(run: Run, file: SourceFile, scratch: Scratch): Promise<LinesFile> {
  const { location } = file;
  // An engine that reads files where they lie says here which it cannot.
  await run.engine.copyFooter?.(file, async () => false);
  const local = file.localPath ?? localPathOf(location);
  const path = local ?? scratch(".jsonl");
  if (local === undefined) await run.storage.download(location, path);
  const format = file.size === 0 ? "text" : await formatOfFile(path, location);
  if (format === "text") return { location, path };
  if (typeof format !== "string") {
    throw new Scd2Error("refused", `The file ${location} is not JSON. ${WHOLE_ENVELOPE}`);
  }
  // The engine would unpack it too, but ignores its checksum.
  const unpacked = scratch(".jsonl");
  await pipeline(bytesOf(path, location, format), createWriteStream(unpacked), { signal: run.signal });
  return { location, path: unpacked };
}

/** A file's records with their numbers, byte for byte as Latin-1. Empty lines are no records. */
async function* recordsOf(path: string): AsyncGenerator<[place: number, line: string]> {
  const input = createReadStream(path, "latin1");
  let place = 0;
  try {
    for await (const line of createInterface({ input, crlfDelay: Number.POSITIVE_INFINITY })) {
      if (/[^ \t]/.test(line)) yield [++place, line];
    }
  } finally {
    input.destroy();
  }
}

type Judge = (line: string) => string | undefined;

function faultOf(location: string, place: number, line: string, problemOf: Judge): Rejected | undefined {
  const bytes = Buffer.from(line, "latin1");
  const record = bytes.toString();
  const problem = isUtf8(bytes) ? problemOf(record) : "is not UTF-8. Correct it.";
  return problem ? { location, place, record, error: faultAt(location, "record", place, problem) } : undefined;
}

/** Refuses the first record in which `problemOf` finds a problem. */
export async function refuseRecords(files: readonly LinesFile[], problemOf: Judge): Promise<void> {
  for (const { location, path } of files) {
    for await (const [place, line] of recordsOf(path)) {
      const fault = faultOf(location, place, line, problemOf);
      if (fault) throw fault.error;
    }
  }
}

/** A copy in which each record that is none of Debezium's is rejected. A tombstone keeps its place. */
export async function withoutStrange(
  { location, path }: LinesFile,
  rejects: Rejects,
  copy: string,
): Promise<LinesFile> {
  async function* lines(): AsyncGenerator<string> {
    for await (const [place, line] of recordsOf(path)) {
      const fault = faultOf(location, place, line, strangeness);
      if (fault) rejects.add(fault);
      yield `${fault ? "null" : line}\n`;
    }
  }
  await pipeline(lines, createWriteStream(copy, "latin1"));
  return { location, path: copy };
}

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Why a line is none of Debezium's records. */
export function strangeness(line: string): string | undefined {
  if (line.startsWith("\ufeff")) return "starts with a byte-order mark. Save the file as UTF-8 without one.";
  let record: unknown;
  try {
    record = JSON.parse(line);
  } catch {
    return "is not valid JSON, or is cut short. Give whole records, one on each line.";
  }
  if (isObject(record) && "payload" in record) record = record.payload;
  if (record === null) return undefined;
  if (isObject(record)) {
    const isChange =
      typeof record.op === "string" && [record.source, record.before ?? {}, record.after ?? {}].every(isObject);
    const isHeartbeat = Object.keys(record).join() === "ts_ms";
    const isBoundary = record.status === "BEGIN" || record.status === "END";
    if (isChange || isHeartbeat || isBoundary || "ddl" in record) return undefined;
  }
  return `is no change of Debezium's, with op, source, before and after. ${WHOLE_ENVELOPE}`;
}
