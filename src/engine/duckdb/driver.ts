import driver from "@duckdb/node-api";
import accessors from "@duckdb/node-api/lib/vectors/dataAccessors.js";

// The driver's decoder drops a leading U+FEFF, as the first key of a CSV export often has. Bounds would then be wrong.
const exact = new TextDecoder("utf-8", { ignoreBOM: true });
accessors.textDecoder.decode = (bytes: Uint8Array) => exact.decode(bytes);

export const { DuckDBInstance } = driver;
