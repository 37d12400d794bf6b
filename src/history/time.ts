import { MICROS_PER_DAY, parseClockReading } from "../engine/value-text.ts";
import { Scd2Error } from "../errors.ts";

export type TimeType = "date" | "timestamp" | "timestamptz";

/** Days for a date, microseconds for a timestamp. */
export type Time = number | bigint;

function offsetAt(micros: bigint, timeZone: string): bigint {
  if (timeZone === "UTC") return 0n;
  const text = new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" }).format(
    Number(micros / 1000n),
  );
  const [, sign, hours = "0", minutes = "0", seconds = "0"] = /GMT([+-])(\d+):(\d+)(?::(\d+))?/.exec(text) ?? [];
  const offset = BigInt(Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)) * 1_000_000n;
  return sign === "-" ? -offset : offset;
}

export function checkTimeZone(timeZone: string): string {
  if (timeZone === "UTC") return timeZone;
  try {
    const name = new Intl.DateTimeFormat("en-US", { timeZone }).resolvedOptions().timeZone;
    if (/^[a-z]/i.test(name)) return name.toLowerCase() === timeZone.toLowerCase() ? name : timeZone;
  } catch {
    // Refused below, as a bare offset is.
  }
  throw new Scd2Error("usage", `Unknown time zone "${timeZone}". Give a name such as UTC or Europe/Moscow.`);
}

/**
 * Reads an ISO date or time as a value of the validity columns. A time without an offset is in the table's zone.
 * In a date table, a time means the day that holds it. `what` names the option, for the error.
 */
export function parseTime(text: string, type: TimeType, timeZone: string, what: string): Time {
  const reading = parseClockReading(text.trim());
  if (!reading) {
    throw new Scd2Error("usage", `${what} "${text}" is not a date or time. Write 2024-01-31 or 2024-01-31T12:00:00.`);
  }
  const { micros, offsetMicros } = reading;
  if (type === "timestamptz") return micros - (offsetMicros ?? offsetAt(micros - offsetAt(micros, timeZone), timeZone));
  const local = offsetMicros === undefined ? micros : micros - offsetMicros + offsetAt(micros - offsetMicros, timeZone);
  return type === "timestamp" ? local : Number((local - remainder(local, MICROS_PER_DAY)) / MICROS_PER_DAY);
}

function remainder(value: bigint, divisor: bigint): bigint {
  return ((value % divisor) + divisor) % divisor;
}

/** ISO text that `parseTime` reads back exactly. */
export function formatTime(time: Time, type: TimeType): string {
  if (type === "date") return new Date(Number(time) * 86_400_000).toISOString().slice(0, -14);
  const fraction = remainder(BigInt(time), 1_000_000n);
  const seconds = new Date(Number((BigInt(time) - fraction) / 1000n)).toISOString().slice(0, -5);
  return `${seconds}${fraction ? `.${String(fraction).padStart(6, "0")}` : ""}${type === "timestamptz" ? "Z" : ""}`;
}
