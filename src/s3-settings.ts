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

export const S3_TIMEOUT_SECONDS = 20;

/** A token belongs to its keys, and a KMS key to its kind of encryption, so neither is inherited alone. */
export function bucketSettings({ shared, buckets }: S3Config, bucket: string): S3Settings {
  const own = buckets.get(bucket) ?? {};
  return {
    ...shared,
    ...(own.accessKey && { sessionToken: undefined }),
    ...(own.serverSideEncryption && { sseKmsKeyId: undefined }),
    ...own,
  };
}
