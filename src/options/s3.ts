import { Scd2Error } from "../errors.ts";
import { toPath } from "../location.ts";
import { bucketSettings, type Encryption, S3_TIMEOUT_SECONDS, type S3Config, type S3Settings } from "../s3-settings.ts";
import { decoded } from "./uri.ts";
import * as values from "./values.ts";
import { key, type Parser, readAll, type Section } from "./values.ts";

/** By the names of S3's header, and of Hadoop's settings. */
export const ENCRYPTIONS = new Map<string, Encryption>([
  ["none", "none"],
  ["aes256", "AES256"],
  ["sse-s3", "AES256"],
  ["aws:kms", "aws:kms"],
  ["sse-kms", "aws:kms"],
  ["aws:kms:dsse", "aws:kms:dsse"],
  ["dsse-kms", "aws:kms:dsse"],
]);

export const proxy: Parser<string | null> = (text, expected) => {
  if (/^none$/i.test(text)) return null;
  // Not `URL` alone, which cuts a password at its first `#`, `/` or `?`.
  const [, scheme = "http://", user, password = "", host] =
    /^(https?:\/\/)?(?:([^:/"']*)(?::(?!\/\/)(.*))?@)?((?:[\w.-]+|\[[\da-f:]+\])(?::\d+)?)\/?$/i.exec(text) ?? [];
  const login = user ? `${[user, password].map((part) => encodeURIComponent(decoded(part))).join(":")}@` : "";
  const url = `${scheme}${login}${host}`;
  return host && URL.canParse(url) ? url : expected("an address such as http://USER:PASSWORD@HOST:3128, or none");
};

const encryption: Parser<Encryption> = (text, expected) =>
  ENCRYPTIONS.get(text.toLowerCase()) ?? expected("AES256, aws:kms, aws:kms:dsse or none");

export const S3_KEYS = {
  endpoint: key(values.endpoint, "Such as `http://127.0.0.1:9000`. Without a scheme, `https`", "that of AWS"),
  region: key(values.region, "Without an endpoint, the AWS profile is read too", "`AWS_REGION`, else us-east-1"),
  pathStyle: key(values.flag, "Put the bucket in the path, not in the host name", "true with an endpoint"),
  accessKey: key(values.accessKey, "Set it with `secret_key`, or neither", "the AWS SDK's usual chain"),
  secretKey: key(values.oneLine, "Goes with `access_key`"),
  sessionToken: key(values.accessKey, "Goes with temporary keys of the same section. It is not renewed"),
  proxy: key(proxy, "`http(s)://USER:PASSWORD@HOST:PORT`, the login optional. `HTTPS_PROXY` is not read", "none"),
  caFile: key(values.plain, "Certificates in PEM, trusted besides the usual authorities"),
  serverSideEncryption: key(encryption, "`AES256`, `aws:kms`, `aws:kms:dsse` or `none`; not SSE-C", "the bucket's own"),
  sseKmsKeyId: key(values.accessKey, "An id, alias or ARN, for the two KMS kinds", "the server's default key"),
  timeout: key(
    values.seconds,
    "Seconds that a request may make no progress before it is tried again",
    `${S3_TIMEOUT_SECONDS}`,
  ),
};

export function s3Config(
  shared: Section | undefined,
  buckets: readonly [string, Section][],
  baseDir: string,
): S3Config {
  const config = {
    shared: readSection(shared, "[s3]", baseDir),
    buckets: new Map(buckets.map(([bucket, section]) => [bucket, readSection(section, `[s3.${bucket}]`, baseDir)])),
  };
  checkEncryption(config.shared, "[s3]");
  for (const bucket of config.buckets.keys()) checkEncryption(bucketSettings(config, bucket), `[s3.${bucket}]`);
  return config;
}

export function s3Secrets({ shared, buckets }: S3Config): (string | undefined)[] {
  return [shared, ...buckets.values()].flatMap((each) => [
    each.secretKey,
    each.sessionToken,
    each.proxy ? decoded(new URL(each.proxy).password) : undefined,
  ]);
}

function readSection(section: Section | undefined, name: string, baseDir: string): S3Settings {
  const { timeout, caFile, ...rest } = readAll(section, S3_KEYS);
  if ((rest.accessKey === undefined) !== (rest.secretKey === undefined)) {
    throw new Scd2Error("usage", `${name} has only one of access_key and secret_key. Set both, or neither.`);
  }
  if (rest.sessionToken && !rest.accessKey) {
    throw new Scd2Error("usage", `${name} has a session_token without its keys. Set access_key and secret_key too.`);
  }
  return {
    ...rest,
    ...(timeout !== undefined && { timeoutSeconds: timeout }),
    ...(caFile && { caFile: toPath(caFile, baseDir) }),
  };
}

function checkEncryption({ serverSideEncryption, sseKmsKeyId }: S3Settings, name: string): void {
  if (!sseKmsKeyId || serverSideEncryption?.startsWith("aws:kms")) return;
  throw new Scd2Error("usage", `${name} has an sse_kms_key_id. Set server_side_encryption = aws:kms, or remove it.`);
}
