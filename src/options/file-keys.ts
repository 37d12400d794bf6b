import { oneOf, type Parser, plain } from "./values.ts";

/** `a=decimal(18,2),b=string` */
export const columnTypes: Parser<Record<string, string>> = (text, expected) =>
  Object.fromEntries(
    text.split(/,(?![\s\d]*\))\s*|\n/).map((pair) => {
      const [, name, type] = /^(.+)=([^=]+)$/.exec(pair.trim()) ?? [];
      return name && type ? [name.trim(), type.trim()] : expected("pairs such as amount=decimal(18,2),code=string");
    }),
  );

const rowNumber: Parser<number> = (text, expected) =>
  /^[1-9]\d{0,8}$/.test(text) ? Number(text) : expected("a whole number above 0");

/** The options for text files and workbooks, named as in the library. */
export const FILE_PARSERS = {
  types: columnTypes,
  encoding: plain,
  delimiter: plain,
  dateOrder: oneOf("dmy", "mdy"),
  decimal: oneOf("point", "comma"),
  headerRow: rowNumber,
  sheet: plain,
};
