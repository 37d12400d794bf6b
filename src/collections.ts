export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export function sumOf<T>(items: Iterable<T>, amountOf: (item: T) => number): number {
  let sum = 0;
  for (const item of items) sum += amountOf(item);
  return sum;
}

/** Cuts items, in order, into runs that weigh at most `capacity`. A heavier item gets a run of its own. */
export function pack<T>(items: Iterable<T>, weightOf: (item: T) => number, capacity: number): T[][] {
  const runs: T[][] = [];
  let weight = Number.POSITIVE_INFINITY;
  for (const item of items) {
    weight += weightOf(item);
    const last = runs.at(-1);
    if (last && weight <= capacity) {
      last.push(item);
    } else {
      runs.push([item]);
      weight = weightOf(item);
    }
  }
  return runs;
}

/** Like `Promise.all`, but waits for the rest after a failure, so that nothing still writes during the clean-up. */
export async function allFinished<T>(promises: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}

/** Maps `size` items at a time, in order. After a failure it starts nothing new, and throws once the rest has ended. */
export async function mapInPool<T, R>(items: readonly T[], size: number, work: (item: T) => Promise<R>): Promise<R[]> {
  const queue = items.entries();
  const results: R[] = [];
  const failures: unknown[] = [];
  async function drain(): Promise<void> {
    for (const [index, item] of queue) {
      if (failures.length > 0) return;
      results[index] = await work(item);
    }
  }
  await Promise.all(Array.from({ length: size }, () => drain().catch((error: unknown) => failures.push(error))));
  if (failures.length > 0) throw failures[0];
  return results;
}
