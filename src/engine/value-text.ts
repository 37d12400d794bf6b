import type { PrimitiveType, Value } from "../iceberg/types.ts";
import { decimalOf } from "./types.ts";

export const MICROS_PER_DAY = 86_400_000_000n;

function parseDays(text: string): number | undefined {
  // The last moment of 9999 in a western zone falls in the year 10000 in UTC.
  const iso = text.replace(/^10000-/, "+010000-");
  const ms = /^(\d{4}|\+010000)-\d\d-\d\d$/.test(iso) ? Date.parse(iso) : Number.NaN;
  // Date.parse takes February 30 for a day in March.
  return !Number.isNaN(ms) && new Date(ms).toISOString().startsWith(iso) ? ms / 86_400_000 : undefined;
}

function parseTimeOfDay(text: string): bigint | undefined {
  const match = /^([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,6})0*)?)?$/.exec(text);
  if (!match) return undefined;
  const [, hours, minutes, seconds = "0", fraction = ""] = match;
  const whole = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
  return BigInt(whole) * 1_000_000n + BigInt(fraction.padEnd(6, "0"));
}

export interface ClockReading {
  /** Microseconds since 1970 on that clock. */
  readonly micros: bigint;
  /** How far the clock is ahead of UTC, if the text says. */
  readonly offsetMicros?: bigint;
}

/** An ISO date, with or without a time and an offset. */
export function parseClockReading(text: string): ClockReading | undefined {
  const match = /^(\+?\d+-\d\d-\d\d)(?:[T ]([\d:.]+) ?(?:(Z)|([+-])([01]\d)(?::?([0-5]\d))?)?)?$/.exec(text);
  if (!match) return undefined;
  const [, date = "", time = "00:00", zulu, sign, hours = "0", minutes = "0"] = match;
  const days = parseDays(date);
  const timeOfDay = parseTimeOfDay(time);
  if (days === undefined || timeOfDay === undefined) return undefined;
  const micros = BigInt(days) * MICROS_PER_DAY + timeOfDay;
  if (!zulu && !sign) return { micros };
  const offset = BigInt(Number(hours) * 60 + Number(minutes)) * 60_000_000n;
  return { micros, offsetMicros: sign === "-" ? -offset : offset };
}

function parseUnscaled(text: string, scale: number): bigint | undefined {
  const [, sign, whole = "", fraction = ""] = /^([+-]?)(\d*)(?:\.(\d*?)0*)?$/.exec(text) ?? [];
  if (sign === undefined || !/\d/.test(text) || fraction.length > scale) return undefined;
  return BigInt(`${sign}0${whole}${fraction.padEnd(scale, "0")}`);
}

/** The value that a text spells exactly, as the engine prints it. Undefined for anything else, infinities included. */
export function parseValue(type: PrimitiveType, text: string): Value | undefined {
  switch (type) {
    case "string":
      return text;
    case "boolean":
      return /^(true|1)$/.test(text) || (/^(false|0)$/.test(text) ? false : undefined);
    case "int":
    case "long": {
      const value = parseUnscaled(text, 0);
      if (value === undefined || BigInt.asIntN(type === "int" ? 32 : 64, value) !== value) return undefined;
      return type === "int" ? Number(value) : value;
    }
    case "float":
    case "double": {
      const value = type === "float" ? Math.fround(Number(text)) : Number(text);
      return text !== "" && Number.isFinite(value) ? value : undefined;
    }
    case "date":
      return parseDays(text);
    case "time":
      return parseTimeOfDay(text);
    case "timestamp":
    case "timestamptz": {
      const reading = parseClockReading(text);
      if (!reading || (type === "timestamp" && reading.offsetMicros !== undefined)) return undefined;
      return reading.micros - (reading.offsetMicros ?? 0n);
    }
    case "uuid": {
      const hex = text.replaceAll("-", "");
      return /^[0-9a-f]{32}$/i.test(hex) ? Buffer.from(hex, "hex") : undefined;
    }
    default: {
      const decimal = decimalOf(type);
      const value = decimal && parseUnscaled(text, decimal.scale);
      return decimal && value !== undefined && value ** 2n < 100n ** BigInt(decimal.precision) ? value : undefined;
    }
  }
}
