import type { TypedFormat } from "../format.ts";

export const avro: TypedFormat = {
  name: "Avro",
  magic: "Obj\x01",
  extension: /\.avro$/i,
  toParquet: async (run, file) => (await import("./convert.ts")).avroToParquet(run, file),
};
