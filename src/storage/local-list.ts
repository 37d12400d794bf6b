import type { BigIntStats } from "node:fs";
import { readdir, realpath, stat } from "node:fs/promises";
import { basename, join, sep } from "node:path";
import { Scd2Error } from "../errors.ts";
import { fileError, isAbsent } from "../file-error.ts";
import type { StoredFile } from "./storage.ts";

export async function statLocal(path: string): Promise<StoredFile | undefined> {
  const stats = await unlessAbsent(path, stat(path, { bigint: true }));
  return stats?.isFile() ? describe(path, stats) : undefined;
}

/**
 * Follows symbolic links, but enters each folder once, by its own name if it has one below the root,
 * and never climbs above the root. So a loop ends, and no folder's rows are read twice.
 */
export async function* listLocal(root: string): AsyncIterable<StoredFile> {
  const realRoot = await unlessAbsent(root, realpath(root));
  if (realRoot === undefined) return;
  const entered = new Set<string>();
  const links: string[] = [];

  async function* walk(folder: string, realFolder: string): AsyncIterable<StoredFile> {
    if (entered.has(realFolder)) return;
    entered.add(realFolder);
    const entries = (await unlessAbsent(folder, readdir(folder, { withFileTypes: true }))) ?? [];
    const files = entries.filter((entry) => entry.isFile()).map((entry) => statLocal(join(folder, entry.name)));
    yield* (await Promise.all(files)).filter((file) => file !== undefined);
    for (const entry of entries) {
      if (entry.isDirectory()) yield* walk(join(folder, entry.name), join(realFolder, entry.name));
      else if (entry.isSymbolicLink()) links.push(join(folder, entry.name));
    }
  }

  yield* walk(root, realRoot);
  for (const link of links) {
    const target = await unlessAbsent(link, realpath(link));
    if (target === undefined) {
      // Editors leave hidden dangling links as locks. Any other may stand for rows, which must not go missing.
      if (/^[._]/.test(basename(link))) continue;
      throw new Scd2Error("usage", `The link ${link} points at nothing. Restore its target, or remove the link.`);
    }
    const file = await statLocal(link);
    if (file) yield { ...file, linked: true };
    else if (!realRoot.startsWith(join(target, sep))) {
      for await (const below of walk(link, target)) yield { ...below, linked: true };
    }
  }
}

function describe(path: string, stats: BigIntStats): StoredFile {
  return {
    location: `file://${path}`,
    size: Number(stats.size),
    modifiedMs: Number(stats.mtimeMs),
    version: String(stats.mtimeNs),
  };
}

async function unlessAbsent<T>(path: string, work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw fileError(error, "read", path);
  }
}
