// Work on many lines at once, with no string for each.

const [LF, CR, ZERO] = [10, 13, 48];

export function lineFeedsIn(text: string): number {
  let count = 0;
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) count++;
  return count;
}

/** Whole lines, which have no CR but before their LF. */
export interface Lines {
  readonly text: string;
  /** The number of the first. */
  readonly first: number;
  readonly count: number;
}

/** The lines in UTF-8 and with no CR, each behind its number. That stands between two texts of ASCII. */
export function numbered(
  { text, first, count }: Lines,
  before: string,
  after: string,
): { bytes: Buffer; longest: number } {
  const digits = String(first + count).length;
  const prefix = Buffer.from(before + String(first).padStart(digits, "0") + after);
  // The lines start at the buffer's end, and move up one by one.
  const room = count * prefix.length;
  const bytes = Buffer.allocUnsafe(room + Buffer.byteLength(text));
  const bytewise = bytes.write(text, room) === text.length ? text : bytes.toString("latin1", room);
  let from = 0;
  let to = 0;
  let longest = 0;
  for (let line = 0; line < count; line++) {
    const feed = bytewise.indexOf("\n", from);
    const length = feed - from - (bytewise.charCodeAt(feed - 1) === CR ? 1 : 0);
    for (let at = 0; at < prefix.length; at++) bytes[to++] = prefix[at] as number;
    bytes.copyWithin(to, room + from, room + from + length);
    to += length;
    bytes[to++] = LF;
    from = feed + 1;
    longest = Math.max(longest, prefix.length + length + 1);
    let digit = before.length + digits - 1;
    while (prefix[digit] === ZERO + 9) prefix[digit--] = ZERO;
    prefix[digit] = (prefix[digit] as number) + 1;
  }
  return { bytes: bytes.subarray(0, to), longest };
}
