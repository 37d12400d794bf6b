// Lines that every reader of CSV cuts alike. They reach the engine as they stand, and it cuts them.

/** Each one takes room on the matcher's stack. */
const MAX_INNER_QUOTES = 200;

/**
 * Matches, at its `lastIndex`, a line that is not blank and has exactly `width` cells, with its LF or CR LF. A cell has
 * no line break, and either no quote at all or quotes at its very ends, with those inside it doubled.
 */
export function plainLine(delimiter: string, width: number): RegExp {
  const mark = `\\u${delimiter.charCodeAt(0).toString(16).padStart(4, "0")}`;
  const cell = String.raw`(?:"[^"\r\n]*(?:""[^"\r\n]*){0,${MAX_INNER_QUOTES}}"|[^"\r\n${mark}]*)`;
  const isFilled = String.raw`(?=[^\r\n]*?[^\s"\x1a${mark}])`;
  return new RegExp(String.raw`${isFilled}${cell}(?:${mark}${cell}){${width - 1}}\r?\n`, "y");
}
