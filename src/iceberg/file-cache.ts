import type { Storage } from "../storage/storage.ts";

/**
 * Decoded manifests or manifest lists, which never change, for as long as their storage lives.
 * A commit reads again what its plan has just read. The oldest go first once `capacity` is passed.
 */
export class FileCache<T> {
  readonly #shelves = new WeakMap<Storage, { weight: number; readonly items: Map<string, T> }>();
  readonly #capacity: number;
  readonly #weigh: (item: T) => number;

  constructor(capacity: number, weigh: (item: T) => number) {
    this.#capacity = capacity;
    this.#weigh = weigh;
  }

  async get(storage: Storage, key: string, load: () => Promise<T>): Promise<T> {
    const shelf = this.#shelves.get(storage) ?? { weight: 0, items: new Map<string, T>() };
    this.#shelves.set(storage, shelf);
    const item = shelf.items.get(key) ?? (await load());
    if (shelf.items.has(key)) return item;
    shelf.items.set(key, item);
    shelf.weight += this.#weigh(item);
    for (const [oldKey, old] of shelf.items) {
      if (shelf.weight <= this.#capacity) break;
      shelf.items.delete(oldKey);
      shelf.weight -= this.#weigh(old);
    }
    return item;
  }
}
