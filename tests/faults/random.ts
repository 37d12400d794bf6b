import { createHash } from "node:crypto";

export type Random = ReturnType<typeof seeded>;

/** Each round has its own stream, so that it can be repeated alone. */
export function seeded(seed: number, round: number) {
  let draws = 0;
  const fraction = () => createHash("sha256").update(`${seed} ${round} ${draws++}`).digest().readUInt32BE() / 2 ** 32;
  const below = (limit: number) => Math.floor(fraction() * limit);
  return { fraction, below, pick: <T>(items: readonly T[]) => items[below(items.length)] as T };
}
