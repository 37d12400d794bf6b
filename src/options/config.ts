import type { LoadDefaults } from "./load-keys.ts";
import type { S3Config } from "./s3.ts";
import type { Section } from "./settings.ts";

export type CatalogAddress =
  | { readonly kind: "sqlite"; readonly path: string }
  /** A `postgresql://` URI, with the user and password in it. */
  | { readonly kind: "postgres"; readonly uri: string; readonly timeoutSeconds: number };

/** Settings after flags, variables, the file and the defaults are merged. Paths are absolute. */
export interface Config {
  /** A folder's location, as is `catalog.warehouse`. */
  readonly source: string;
  readonly logDir: string;
  readonly tempDir: string;
  readonly openDt: string;
  readonly maxThreads: number;
  readonly memoryLimitBytes: number;
  /** Whether the page checksums of Parquet sources are verified. */
  readonly verifyPages: boolean;
  readonly catalog: {
    readonly name: string;
    readonly address: CatalogAddress;
    readonly warehouse: string;
    /** The namespace of a table that is named without one. */
    readonly namespace: string;
  };
  readonly s3: S3Config;
  /** `[table.NAME]` sections by `namespace.name`. */
  readonly tables: ReadonlyMap<string, LoadDefaults>;
  /** These are read by the command that uses them, so that no other needs their variables set. */
  readonly pulls: ReadonlyMap<string, Section>;
  readonly marts: ReadonlyMap<string, Section>;
  readonly spark: Section | undefined;
  /** Where relative paths in the settings start. */
  readonly baseDir: string;
  /** Of settings that reach nothing. They stop no command, since one environment may serve several files. */
  readonly notices: readonly string[];
  /** Values that must never be printed. */
  readonly secrets: readonly string[];
}
