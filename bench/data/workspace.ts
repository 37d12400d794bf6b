import { existsSync } from "node:fs";
import { copyFile, link, mkdir, readdir, rename, rm, stat } from "node:fs/promises";
import { join } from "node:path";

/**
 * A folder that a contender changes, and named states to put it back to. States are hard links, so they cost neither
 * time nor space. The live folder keeps one path, since Iceberg metadata holds absolute locations.
 */
export class Workspace {
  readonly live: string;
  readonly #root: string;

  constructor(root: string) {
    this.#root = root;
    this.live = join(root, "live");
  }

  async clear(): Promise<void> {
    await remove(this.live);
    await mkdir(this.live, { recursive: true });
  }

  /** Saves the live folder, unless that state exists already. */
  async keep(state: string): Promise<void> {
    const saved = join(this.#root, state);
    if (!existsSync(saved)) await buildOnce(saved, (folder) => linkTree(this.live, folder));
  }

  forget(state: string): Promise<void> {
    return remove(join(this.#root, state));
  }

  /** `build` must leave the state in the live folder. It runs only if the state was never kept. */
  async restore(state: string, build: () => Promise<unknown>): Promise<void> {
    const saved = join(this.#root, state);
    if (existsSync(saved)) {
      await this.clear();
      await linkTree(saved, this.live);
    } else {
      await build();
      await this.keep(state);
    }
  }
}

/** Fills a folder unless it exists. An interrupted build leaves nothing under the final name. */
export async function buildOnce(folder: string, build: (partial: string) => Promise<unknown>): Promise<void> {
  if (existsSync(folder)) return;
  const partial = `${folder}.partial`;
  await remove(partial);
  await mkdir(partial, { recursive: true });
  await build(partial);
  await rename(partial, folder);
}

/** The path `parent/name-version`. Other versions are deleted. */
export async function versionedFolder(parent: string, name: string, version: string): Promise<string> {
  await mkdir(parent, { recursive: true });
  const current = `${name}-${version}`;
  const stale = (await readdir(parent)).filter((entry) => entry.startsWith(`${name}-`) && entry !== current);
  for (const entry of stale) await remove(join(parent, entry));
  return join(parent, current);
}

export async function linkTree(from: string, to: string): Promise<void> {
  await mkdir(to, { recursive: true });
  for (const entry of await readdir(from, { withFileTypes: true })) {
    // A SQLite catalog and its journal are the only files that change in place.
    const transfer = entry.isDirectory() ? linkTree : entry.name.startsWith("catalog.db") ? copyFile : link;
    await transfer(join(from, entry.name), join(to, entry.name));
  }
}

export async function folderSize(folder: string): Promise<{ files: number; bytes: number }> {
  const names = await readdir(folder, { recursive: true });
  const files = (await Promise.all(names.map((name) => stat(join(folder, name))))).filter((entry) => entry.isFile());
  return { files: files.length, bytes: files.reduce((sum, file) => sum + file.size, 0) };
}

export function remove(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true });
}
