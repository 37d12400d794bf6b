import type { TextFormat } from "../format.ts";

export const csv: TextFormat = {
  name: "CSV",
  // Some programs give a workbook's name to text that is meant for Excel.
  extension: /\.(csv|tsv|txt|xlsx)$/i,
  recognises: () => true,
  readText: async (...args) => (await import("./read.ts")).readCsv(...args),
};
