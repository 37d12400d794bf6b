// A table's settings, and how the model's numbers are written for it. Times are microseconds, and so are the moments
// of a table of timestamps; those of a table of dates are days.
import fc from "fast-check";

export const HOUR = 3_600_000_000;
export const DAY = 24 * HOUR;

export const shapes = fc.record({
  type: fc.constantFrom("date", "date", "timestamp", "timestamptz"),
  timeZone: fc.constantFrom("UTC", "America/New_York", "Asia/Kolkata", "Pacific/Auckland"),
  endBound: fc.constantFrom("inclusive", "exclusive"),
  openEnd: fc.constantFrom("5999-12-31", "9999-12-31", "null"),
  orderType: fc.constantFrom("INT", "VARCHAR"),
  untracked: fc.constantFrom([], ["note"]),
});

export const isoText = (micros) =>
  new Date(Math.floor(micros / 1e6) * 1000).toISOString().slice(0, 19) +
  (micros % 1e6 ? `.${String(micros % 1e6).padStart(6, "0")}` : "");

/** What the zone's clocks show at that time. */
export function clockAt({ timeZone }, time) {
  const second = new Date(time / 1000).toLocaleString("sv", { timeZone }).replace(" ", "T");
  return Date.parse(`${second}Z`) * 1000 + (time % 1e6);
}

export function momentAt(shape, time) {
  if (shape.type === "timestamptz") return time;
  return shape.type === "date" ? Math.floor(clockAt(shape, time) / DAY) : clockAt(shape, time);
}

export function momentText({ type }, moment) {
  return type === "date"
    ? isoText(moment * DAY).slice(0, 10)
    : isoText(moment) + (type === "timestamp" ? "" : "+00:00");
}

export function endText(shape, until) {
  const { type, openEnd, endBound } = shape;
  if (until !== Infinity) return momentText(shape, endBound === "inclusive" ? until - 1 : until);
  return openEnd === "null"
    ? null
    : openEnd + { date: "", timestamp: "T00:00:00", timestamptz: "T00:00:00+00:00" }[type];
}
