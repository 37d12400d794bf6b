import { quoteText } from "../../../engine/sql.ts";
import { sqlType } from "../../../engine/types.ts";
import { required } from "../../../errors.ts";
import type { PrimitiveType } from "../../../iceberg/types.ts";
import { castLeaf } from "../../cast.ts";
import { bind, hasOffset, MOMENT, MONTHS, matches, padded, SPACES, type Style, speltOnly, trimmed } from "./forms.ts";

const PARTS = {
  first: String.raw`(-?\d+)`,
  mark: "([-./ ])",
  second: String.raw`(\d+|\pL+)\.?[-./ ]`,
  third: String.raw`(\d+)(?: ?г\.?)?`,
  hour: String.raw`,?[T${SPACES}]*(\d*):?`,
  minute: String.raw`(\d*):?`,
  seconds: String.raw`(\d*)[.,]?`,
  fraction: String.raw`(\d*)`,
  half: `[${SPACES}]?((?i:[ap]m)?) ?`,
  zone: "(.*)",
};

/** A text that matches `MOMENT`, in ISO form. NULL if it has digits below a microsecond, or an hour such as 13 PM. */
function isoText(text: string, style: Style): string {
  const names = Object.keys(PARTS).map(quoteText).join(", ");
  const parts = `regexp_extract(${trimmed(text)}, ${quoteText(`^${Object.values(PARTS).join("")}$`)}, [${names}])`;
  const months = `[${MONTHS.map(quoteText).join(", ")}]`;
  const named = `(list_position(${months}, replace(lower(left(p.second, 3)), 'май', 'мая')) - 1) % 12 + 1`;
  const date = `CASE WHEN length(p.first) > 2 THEN p.first || '-' || p.second || '-' || p.third
    WHEN length(p.second) > 2 THEN p.third || '-' || CAST(${named} AS VARCHAR) || '-' || p.first
    WHEN if(p.mark = '.', '${style.dottedOrder}', '${style.order}') = 'dmy' THEN p.third || '-' || p.second || '-' || p.first
    ELSE p.third || '-' || p.first || '-' || p.second END`;
  const hour = `CASE WHEN p.half = '' THEN '0' || p.hour WHEN TRY_CAST(p.hour AS INTEGER) <= 12
    THEN CAST(TRY_CAST(p.hour AS INTEGER) % 12 + if(lower(p.half) = 'pm', 12, 0) AS VARCHAR) END`;
  const fraction = "CASE WHEN length(rtrim(p.fraction, '0')) <= 6 THEN rpad(p.fraction, 6, '0') END";
  const zone = "if(p.zone IN ('UTC', 'GMT'), 'Z', p.zone)";
  const clock = `right(${hour}, 2) || ':' || lpad(p.minute, 2, '0') || ':' || lpad(p.seconds, 2, '0') || '.' || ${fraction}`;
  return bind("p", parts, `${date} || ' ' || ${clock} || ${zone}`);
}

/** `value`, a `from`, as a `to`; or NULL if that would drop a time of day, or names a time that the zone skipped. */
function exactly(value: string, from: PrimitiveType, to: PrimitiveType, { timeZone }: Style): string {
  if (from === to) return value;
  const cast = required(
    castLeaf("moment", { kind: "leaf", name: "", type: sqlType(from) }, to, timeZone),
    "a conversion",
  );
  return bind("moment", value, `CASE WHEN (${cast.misfit ?? "false"}) IS NOT TRUE THEN ${cast.value} END`);
}

/** SQL: a text as a date or a timestamp, or NULL if it is not exactly one. */
export function parseMoment(text: string, type: PrimitiveType, style: Style): string {
  const cast = (iso: string, as: PrimitiveType): string =>
    exactly(`TRY_CAST(${iso} AS ${sqlType(as)})`, as, type, style);
  if (speltOnly(style, "isoDate")) return cast(text, "date");
  if (speltOnly(style, "isoDate", "isoClock")) return cast(text, "timestamp");
  if (speltOnly(style, "isoInstant")) return cast(text, "timestamptz");
  if (speltOnly(style, "plainDotted") && style.dottedOrder === "dmy") {
    if (!style.tallies?.some(({ timed }) => timed)) return cast(`try_strptime(${text}, '%d.%m.%Y')`, "date");
    return cast(`try_strptime(${text}, ['%d.%m.%Y %H:%M:%S', '%d.%m.%Y %H:%M', '%d.%m.%Y'])`, "timestamp");
  }
  const spelt = `if(${hasOffset("iso")}, ${cast("iso", "timestamptz")}, ${cast("iso", "timestamp")})`;
  const compact = `regexp_replace(${trimmed(text)}, '(....)(..)(..)', '\\1-\\2-\\3')`;
  const iso = `CASE WHEN ${matches(text, padded(MOMENT))} THEN ${isoText(text, style)}
    WHEN ${matches(text, padded(String.raw`[1-9]\d{7}`))} THEN ${compact}
    WHEN ${text} IN ('infinity', '-infinity') THEN ${text} END`;
  return bind("iso", iso, spelt);
}
