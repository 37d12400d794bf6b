import { type FileHandle, mkdir, open } from "node:fs/promises";
import { dirname } from "node:path";
import { formatTableName } from "../catalog/table-name.ts";
import { messageOf, Scd2Error } from "../errors.ts";
import type { Run } from "../run/run.ts";
import type { Mart } from "./definition.ts";
import type { MartRows } from "./options.ts";

export interface ManifestEntry {
  readonly period: string;
  readonly status: "committed" | "failed";
  readonly seconds: number;
  readonly rows?: MartRows;
  readonly snapshotId?: bigint;
  readonly error?: string;
}

const LINE_FEED = 10;

/** One write in append mode, which the system never interleaves with another's. So there is no lock to go stale. */
async function append(path: string, text: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  const file = await open(path, "a+");
  try {
    const bytes = Buffer.from(text !== "" && (await endsInMidLine(file)) ? `\n${text}` : text);
    const { bytesWritten } = await file.write(bytes);
    if (bytesWritten < bytes.length) throw new Error("the disk is full");
  } finally {
    await file.close();
  }
}

/** As a full disk may leave it. A write that is under way only looks so, and has moved the end when we look again. */
async function endsInMidLine(file: FileHandle): Promise<boolean> {
  const { size } = await file.stat();
  if (size === 0) return false;
  const { buffer } = await file.read(Buffer.alloc(1), 0, 1, size - 1);
  return buffer[0] !== LINE_FEED && (await file.stat()).size === size;
}

/** Fails before any work if the manifest cannot be written. */
export async function expectManifest({ manifestPath, name }: Mart): Promise<void> {
  await append(manifestPath, "").catch((error: unknown) => {
    throw new Scd2Error(
      "usage",
      `Cannot write the manifest ${manifestPath} (${messageOf(error)}). Set manifest under [mart.${name}] to another file.`,
    );
  });
}

export async function record(run: Pick<Run, "notice">, mart: Mart, entry: ManifestEntry): Promise<void> {
  const line = JSON.stringify({
    time: new Date(),
    mart: mart.name,
    period: entry.period,
    status: entry.status,
    seconds: entry.seconds,
    rows: entry.rows?.written ?? null,
    facts: entry.rows?.facts ?? null,
    unmatched: entry.rows?.unmatched ?? null,
    output: formatTableName(mart.table),
    snapshotId: entry.snapshotId?.toString() ?? null,
    error: entry.error ?? null,
  });
  // The period is committed or has failed by now, and that outcome must stand.
  await append(mart.manifestPath, `${line}\n`).catch((error: unknown) =>
    run.notice(`The manifest ${mart.manifestPath} lacks the line for ${entry.period} (${messageOf(error)}).`),
  );
}
