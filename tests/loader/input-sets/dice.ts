import fc from "fast-check";
import { HOUR } from "../sequences/shape.ts";

/** Four ticks a day, over the end of a month and of New York's summer time, and never in the hour that it repeats. */
export const timeOf = (tick) => Date.UTC(2024, 9, 28) * 1000 + 2 * HOUR + tick * 6 * HOUR;
export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Seeded choices. */
export function dice(seed) {
  const numbers = fc.sample(fc.nat(), { seed, numRuns: 10_007, unbiased: true });
  let next = 0;
  const below = (limit) => numbers[next++ % numbers.length] % limit;
  const chance = (percent) => below(100) < percent;
  const shuffled = (items) =>
    items
      .map((item) => [below(1e6), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item);

  /** Up to `count` batches in which every item comes at least once. Most are in their turn, or else none are. */
  function batches(items, count) {
    const strays = chance(50) ? 15 : 100;
    const dealt = times(count, () => []);
    for (const [index, item] of items.entries()) {
      dealt[chance(strays) ? below(count) : Math.floor((index * count) / items.length)].push(item);
      if (chance(10)) dealt[below(count)].push(item);
    }
    return dealt.filter((batch) => batch.length > 0);
  }

  return { below, chance, shuffled, batches, pick: (items) => items[below(items.length)] };
}
