// A sheet stores numbers, and a cell's format says which of them are dates.

export type NumberStyle =
  | { readonly kind: "number" | "date" | "datetime" | "time" | "duration" }
  | { readonly kind: "code"; readonly digits: number };

export const PLAIN_NUMBER: NumberStyle = { kind: "number" };

const MS_A_DAY = 86_400_000;
const [DAY_ZERO_1900, DAY_ZERO_1904] = [Date.UTC(1899, 11, 30), Date.UTC(1904, 0, 1)];
/** Excel counts a 29 February 1900, which never was. */
const FALSE_LEAP_DAY = 60;

function builtInStyle(id: number): NumberStyle {
  const within = (from: number, to: number): boolean => id >= from && id <= to;
  if (id === 22) return { kind: "datetime" };
  if (id === 46) return { kind: "duration" };
  if (within(18, 21) || within(32, 33) || within(45, 47)) return { kind: "time" };
  return within(14, 17) || within(27, 36) || within(50, 58) ? { kind: "date" } : PLAIN_NUMBER;
}

export function numberStyle(id: number, code: string | undefined): NumberStyle {
  if (code === undefined) return builtInStyle(id);
  if (/^0{2,40}$/.test(code)) return { kind: "code", digits: code.length };
  if (/\[(h+|m+|s+)\]/i.test(code)) return { kind: "duration" };
  const letters = code.slice(0, 255).replace(/"[^"]*"|\[[^\]]*\]|[\\_*].|general/gi, "");
  const hasTime = /[hs]/i.test(letters);
  if (/[yd]/i.test(letters) || (!hasTime && /m/i.test(letters))) return { kind: hasTime ? "datetime" : "date" };
  return hasTime ? { kind: "time" } : PLAIN_NUMBER;
}

/** ISO text to the millisecond, which is all that a sheet keeps. Undefined for a number that is no date. */
export function serialText(serial: number, is1904: boolean, withTime: boolean): string | undefined {
  if (!(serial >= (is1904 ? 0 : 1)) || (!is1904 && Math.floor(serial) === FALSE_LEAP_DAY)) return undefined;
  const zero = is1904 ? DAY_ZERO_1904 : DAY_ZERO_1900 + (serial < FALSE_LEAP_DAY ? MS_A_DAY : 0);
  const moment = new Date(zero + Math.round(serial * MS_A_DAY));
  if (!(moment.getUTCFullYear() <= 9999)) return undefined;
  const text = moment.toISOString().replace(/(\.000)?Z$/, "");
  return withTime || !text.endsWith("T00:00:00") ? text : text.slice(0, 10);
}

/**
 * The number that was typed. A sheet writes 17 digits of a double, and shows 15: a sum of 0.1 and 0.2 is 0.3 to its
 * user. A value that needs most of the 15 is kept as it is stored.
 */
function numberText(stored: string): string {
  const value = Number(stored);
  if (/^-?\d+$/.test(stored) || !Number.isFinite(value)) return stored;
  const seen = Number(value.toPrecision(15));
  const isShort = seen === Number(value.toPrecision(12)) || seen === Number(value.toFixed(4));
  return String(isShort ? seen : value);
}

/** Excel turns what is typed after a number's 15th digit into zeros, as in an account number. */
export function hasLostDigits(text: string): boolean {
  return /^-?(\d{15}0+|\d(\.\d+)?e\+\d+)$/.test(text) || (/^-?\d{18,}$/.test(text) && text === String(Number(text)));
}

/** What a cell's number stands for. */
export function styledText(stored: string, style: NumberStyle, is1904: boolean): string {
  const value = Number(stored);
  if (style.kind === "code" && /^\d+$/.test(stored)) return stored.padStart(style.digits, "0");
  if (style.kind === "number" || style.kind === "code" || style.kind === "duration") return numberText(stored);
  const ms = Math.round(value * MS_A_DAY);
  if (style.kind !== "date" && ms >= 0 && ms < MS_A_DAY && !(is1904 && style.kind === "datetime")) {
    return new Date(ms).toISOString().slice(11, -1).replace(".000", "");
  }
  return serialText(value, is1904, style.kind !== "date") ?? numberText(stored);
}

/** XML cannot hold control characters, so a workbook spells them `_x000D_`. */
export function unescapeText(text: string): string {
  return text.includes("_x")
    ? text.replace(/_x([0-9A-Fa-f]{4})_/g, (_, hex) => String.fromCharCode(Number(`0x${hex}`)))
    : text;
}
