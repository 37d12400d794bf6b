// How to reach S3: what the settings file gives, and storage takes.

/** `none` leaves it to the bucket. */
export type Encryption = "none" | "AES256" | "aws:kms" | "aws:kms:dsse";

export interface S3Settings {
  /** With its scheme. */
  readonly endpoint?: string;
  readonly region?: string;
  readonly pathStyle?: boolean;
  readonly accessKey?: string;
  readonly secretKey?: string;
  readonly sessionToken?: string;
  /** A URL, with the login in it. Null where a bucket does without the shared one. */
  readonly proxy?: string | null;
  readonly caFile?: string;
  readonly serverSideEncryption?: Encryption;
  readonly sseKmsKeyId?: string;
  /** How long a request may make no progress before it is tried again. */
  readonly timeoutSeconds?: number;
}

export interface S3Config {
  readonly shared: S3Settings;
  readonly buckets: ReadonlyMap<string, S3Settings>;
}

export interface S3Keys {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

/** What a catalog's server says of the files in one folder. It comes before `[s3]`, and after `[s3.BUCKET]`. */
export interface S3Grant {
  readonly settings: Pick<S3Settings, "endpoint" | "region" | "pathStyle" | "serverSideEncryption" | "sseKmsKeyId">;
  /** Keys that have not expired, and are newer than any that S3 has `refused`. */
  readonly keys?: (refused?: S3Keys) => Promise<S3Keys>;
  /** The server wants to sign each request itself. */
  readonly remoteSigning: boolean;
}

export const S3_TIMEOUT_SECONDS = 20;

/** A token belongs to its keys, and a KMS key to its kind of encryption, so neither is inherited alone. */
export function bucketSettings(
  { shared, buckets }: S3Config,
  bucket: string,
  granted: S3Grant["settings"] = {},
): S3Settings {
  const own = buckets.get(bucket) ?? {};
  return {
    ...shared,
    ...(granted.serverSideEncryption && { sseKmsKeyId: undefined }),
    ...granted,
    ...(own.accessKey && { sessionToken: undefined }),
    ...(own.serverSideEncryption && { sseKmsKeyId: undefined }),
    ...own,
  };
}
