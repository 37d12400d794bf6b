import type { TypedFormat } from "../format.ts";

export const orc: TypedFormat = {
  name: "ORC",
  // Text may start with these letters too, but has no control character so soon, other than Hive's delimiters.
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they tell it from text
  magic: /^ORC.*[\0\x04-\x08\x0e-\x1b]/s,
  extension: /\.orc$/i,
  toParquet: async (run, file, hints) => (await import("./read.ts")).readOrc(run, file, hints),
};
