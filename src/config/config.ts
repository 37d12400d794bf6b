export interface S3Settings {
  /** With its scheme. */
  readonly endpoint?: string;
  readonly region?: string;
  readonly pathStyle?: boolean;
  readonly accessKey?: string;
  readonly secretKey?: string;
  /** How long a request may make no progress before it is tried again. */
  readonly timeoutSeconds?: number;
}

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
  readonly catalog: {
    readonly name: string;
    readonly address: CatalogAddress;
    readonly warehouse: string;
    /** The namespace of a table that is named without one. */
    readonly namespace: string;
  };
  readonly s3: { readonly shared: S3Settings; readonly buckets: ReadonlyMap<string, S3Settings> };
  /** `[table.NAME]` sections by `namespace.name`. */
  readonly tables: ReadonlyMap<string, TableDefaults>;
  /** Values that must never be printed. */
  readonly secrets: readonly string[];
}

/** Load options and table settings, named as in the library. */
export interface TableDefaults {
  readonly key?: readonly string[];
  readonly validFrom?: string;
  readonly validTo?: string;
  readonly openEnd?: string;
  readonly endBound?: "inclusive" | "exclusive";
  readonly timeZone?: string;
  readonly kind?: "versions";
  readonly mode?: "copy-on-write" | "merge-on-read";
  readonly deleteWhen?: string;
  readonly drop?: readonly string[];
  readonly allowReopen?: boolean;
}
