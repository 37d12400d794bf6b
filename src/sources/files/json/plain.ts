// Lines of flat records whose values need no decoding. One match cuts such a line into cells of CSV.

import type { JsonShape } from "../text/json-shape.ts";

/** With more, the pattern takes too long to compile. */
const MAX_NAMES = 200;
const MAX_DIGITS = 100;

/** The values that would add nothing to the shape. A string without escapes is a quoted cell as it stands. */
function valuesOf({ strings, booleans, numbers }: JsonShape): string {
  const patterns = [strings && String.raw`"[^"\\\0-\x1f]*"`, booleans && "true|false"];
  if (numbers) {
    const [whole, scale] = [Math.min(numbers.whole, MAX_DIGITS), Math.min(numbers.scale, MAX_DIGITS)];
    const fraction = scale > 0 ? String.raw`(?:\.\d{1,${scale}})?` : "";
    patterns.push(String.raw`(?![-\d]{${whole + 1}})-?(?:0|[1-9]\d*)${fraction}`);
  }
  return patterns.filter(Boolean).join("|") || "(?!)";
}

/**
 * The source of a pattern for a record up to its line's end, which has some of these names in this order. Each has one
 * group, which is left out for NULL.
 */
export function plainRecord(members: readonly (readonly [name: string, shape: JsonShape])[]): string | undefined {
  if (members.length > MAX_NAMES) return undefined;
  const patterns = members.map(([name, shape]) => {
    const key = JSON.stringify(name).replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
    return String.raw`(?:${key}: ?(?:(${valuesOf(shape)})|null)(?:, ?(?=")|(?=\})))?`;
  });
  return String.raw`\{${patterns.join("")}\}(?=\r?\n)`;
}
