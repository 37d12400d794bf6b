import { Scd2Error } from "../errors.ts";

const UNIT_MS: Readonly<Record<string, number>> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Milliseconds, from `5d`, `12h`, `30m` or `0s`. */
export function parseDuration(text: string, flag: string): number {
  const [, amount, unit = ""] = /^(\d+)([smhd])$/.exec(String(text).trim()) ?? [];
  const unitMs = UNIT_MS[unit];
  if (unitMs !== undefined) return Number(amount) * unitMs;
  throw new Scd2Error(
    "usage",
    `${flag} ${JSON.stringify(text)} is not a duration. Give a whole number with d, h, m or s, such as 5d or 12h.`,
  );
}
