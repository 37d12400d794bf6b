import type { TypedFormat } from "../format.ts";

export const avro: TypedFormat = {
  name: "Avro",
  magic: "Obj\x01",
  toParquet: async (run, file) => (await import("./convert.ts")).avroToParquet(run, file),
};
