import { mayMatch } from "../iceberg/scan.ts";
import type { DataFile, TableMetadata } from "../iceberg/types.ts";
import { openFilter } from "./conditions.ts";
import type { History } from "./settings.ts";

/** Open and closed files go in separate manifests: the open end would stretch every manifest's range of ends. */
export function openOrClosed(metadata: TableMetadata, history: History): (file: DataFile) => string {
  const filters = [openFilter(history)];
  return (file) => (mayMatch(metadata, file, filters) ? "open" : "closed");
}
