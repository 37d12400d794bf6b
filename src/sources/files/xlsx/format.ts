import type { CellFormat } from "../format.ts";

export const xlsx: CellFormat = {
  name: "xlsx",
  noun: "workbook",
  magic: "PK\x03\x04",
  readCells: async (...args) => (await import("./read.ts")).readXlsx(...args),
};
