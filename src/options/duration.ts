import { Scd2Error } from "../errors.ts";

const UNITS: readonly (readonly [RegExp, bigint])[] = [
  [/^(ms|milliseconds?)$/, 1000n],
  [/^(s|seconds?)$/, 1_000_000n],
  [/^(m|min|minutes?)$/, 60_000_000n],
  [/^(h|hours?)$/, 3_600_000_000n],
  [/^(d|days?)$/, 86_400_000_000n],
  [/^(w|weeks?)$/, 604_800_000_000n],
];

/** From a whole number and a unit, such as `5d` or `15 minutes`. Undefined for any other text. */
export function durationMicros(text: string): bigint | undefined {
  const [, amount = "", unit = ""] = /^(\d+)\s*([a-z]+)$/.exec(text.trim()) ?? [];
  const micros = UNITS.find(([pattern]) => pattern.test(unit))?.[1];
  return micros && BigInt(amount) * micros;
}

/** In milliseconds. */
export function parseDuration(text: string, flag: string): number {
  const micros = durationMicros(String(text));
  if (micros !== undefined) return Number(micros / 1000n);
  throw new Scd2Error(
    "usage",
    `${flag} ${JSON.stringify(text)} is not a duration. Give a whole number with d, h, m or s, such as 5d or 12h.`,
  );
}
