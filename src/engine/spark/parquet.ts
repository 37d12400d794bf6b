import { Scd2Error } from "../../errors.ts";
import type { Relation } from "./protocol.ts";
import { translate } from "./translate.ts";

/** Spark passes over such a file without a word, even one that is named to it. */
const HIDDEN = /\/(\.[^/]*|_[^/=]*|[^/]*\._COPYING_)$/;

/** Exactly these files: no path is a glob, and no folder's name is a column. */
export function parquetRelation(
  locations: readonly string[],
  extra: readonly string[],
  verifyPages: boolean,
): Relation {
  const hidden = locations.find((location) => HIDDEN.test(location));
  if (hidden) throw new Scd2Error("usage", `Spark takes ${hidden} for a hidden file, and would skip it. Rename it.`);
  // Plain files are read by Hadoop, which calls S3 s3a, and globs every path.
  const paths = locations.map((location) => location.replace(/^s3:/, "s3a:").replace(/[\\{}[\]*?]/g, "\\$&"));
  const options = {
    recursiveFileLookup: "true",
    mergeSchema: "false",
    "parquet.page.verify-checksum.enabled": String(verifyPages),
  };
  const input: Relation = { read: { dataSource: { format: "parquet", options, paths } } };
  const expressions = ["*", ...extra].map((sql) => ({ expressionString: { expression: translate(sql) } }));
  return { project: { input, expressions } };
}
