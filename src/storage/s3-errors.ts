import { type ErrorKind, messageOf, Scd2Error } from "../errors.ts";
import { codeOf } from "../file-error.ts";
import { s3AddressOf } from "../location.ts";
import type { S3Settings } from "../s3-settings.ts";
import { MissingFileError } from "./storage.ts";

/** What a request was for, in the user's terms. */
export interface Purpose {
  readonly action: "read" | "list" | "write" | "delete";
  readonly location: string;
}

export class StallError extends Error {}

/** The ways a request can fail that are worth another try. */
export type Fault = "stalled" | "unreachable" | "passing";

const UNREACHABLE = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|EHOSTUNREACH|ENETUNREACH|EADDRNOTAVAIL)$/;
// The SDK corrects its clock from a skew error, so the next try is signed properly.
const PASSING_NAMES =
  /^(RequestTimeout|IncompleteBody|OperationAborted|RequestTimeTooSkewed|BadDigest|(KMS\.)?ThrottlingException)$/;
/** What servers and the SDK say when they have nothing to add to the error's name. */
const NO_REASON = /^(Unknown(Error)?|Access ?Denied|Forbidden|)$/i;
const REASON_CHARACTERS = 600;

/** By the server's name and words for a refusal, which is `AccessDenied` or `InvalidRequest` for many causes. */
const REMEDIES: readonly (readonly [RegExp, string])[] = [
  [/kms/i, "Check sse_kms_key_id in SECTION, that the KMS key is enabled, and the rights to use it"],
  [/encrypt|\bSSE\b/i, "Check server_side_encryption in SECTION against what the bucket supports and demands"],
  [
    /object.?lock|retention|legal.?hold|\bWORM\b/i,
    "Check the bucket's Object Lock rules, or use a bucket without them",
  ],
  [/^InvalidObjectState/, "Restore the object from its archive, and run the command again"],
  [/^AccessDenied/, "Check the keys in SECTION, their rights on the bucket, and the bucket's policy"],
];

/** By the error's name or code. `SECTION` stands for the settings section of the bucket. */
const FINAL: readonly (readonly [RegExp, ErrorKind, string])[] = [
  [/^NoSuchBucket$/, "usage", "the bucket does not exist. Create it, or correct its name or the endpoint in SECTION"],
  [/^InvalidBucketName$/, "usage", "the bucket's name is not valid. Correct it"],
  [/^SignatureDoesNotMatch$/, "usage", "the secret key is wrong. Check secret_key and region in SECTION"],
  [
    /^InvalidAccessKeyId$/,
    "usage",
    "the access key is not known. Check access_key in SECTION; a temporary one needs its session_token",
  ],
  [/^(ExpiredToken|InvalidToken)$/, "usage", "the session token has expired or is wrong. Renew the keys and the token"],
  [
    /^CredentialsProviderError$/,
    "usage",
    "no credentials were found. Set access_key and secret_key in SECTION, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
  ],
  [
    /^(PermanentRedirect|AuthorizationHeaderMalformed|IllegalLocationConstraintException)$/,
    "usage",
    "the bucket is in another region. Set region in SECTION",
  ],
  [
    /^(EPROTO|ERR_SSL_WRONG_VERSION_NUMBER)$/,
    "usage",
    "the server does not speak TLS. Use an http:// endpoint in SECTION",
  ],
  [
    /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/,
    "usage",
    "the server's certificate is not trusted. Check the endpoint in SECTION, or set ca_file there to your authority's certificate",
  ],
  [
    /^(QuotaExceeded|InsufficientCapacity|XMinioStorageFull)$/,
    "service",
    "the storage is full. Free some space and run the command again",
  ],
  [/^PreconditionFailed$/, "service", "it changed while it was being read. Run the command again"],
  [/^NoSuchUpload$/, "service", "the server dropped the upload. Run the command again"],
];

export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
}

export function nameOf(error: unknown): string {
  return error instanceof Error ? error.name : "";
}

/** Undefined if another try cannot help. */
export function faultOf(error: unknown): Fault | undefined {
  if (error instanceof StallError) return "stalled";
  if (error instanceof Scd2Error || finalCause(error)) return undefined;
  if (UNREACHABLE.test(codeOf(error)) || /did not establish a connection/.test(messageOf(error))) return "unreachable";
  const status = statusOf(error);
  // The connection broke before or within the body, which for a refusal holds its cause.
  const broken = status === undefined || status < 300 || codeOf(error) === "ECONNRESET";
  const busy = broken || status === 408 || status === 429 || (status >= 500 && status !== 501);
  return busy || PASSING_NAMES.test(nameOf(error)) ? "passing" : undefined;
}

/** Servers differ in how they refuse temporary keys that have expired. */
export function mayHaveExpired(error: unknown): boolean {
  return statusOf(error) === 403 || /^(ExpiredToken|InvalidToken|TokenRefreshRequired)/.test(nameOf(error));
}

export function explainS3(
  error: unknown,
  { action, location }: Purpose,
  { settings, section, tries, isGranted }: { settings: S3Settings; section: string; tries: number; isGranted: boolean },
): Scd2Error {
  if (error instanceof Scd2Error) return error;
  if (action === "read" && nameOf(error) === "NoSuchKey") return new MissingFileError(location);
  const explained = (kind: ErrorKind, advice: string, facts = ""): Scd2Error =>
    new Scd2Error(kind, `Cannot ${action} ${location}: ${facts}${advice.replace("SECTION", section)}.`, {
      cause: error,
    });

  if (isGranted && mayHaveExpired(error)) {
    const advice = `Ask for that right in the catalog, or set access_key and secret_key in [s3.${s3AddressOf(location)?.bucket}]`;
    return explained("usage", advice, `the keys that the catalog vends are refused (${detailOf(error)}). `);
  }
  const final = finalCause(error);
  if (final) return explained(final[1], final[2] + quotesHint(error, settings));
  if (statusOf(error) === 407) {
    return explained("usage", "the proxy refuses the login. Set proxy in SECTION to http://USER:PASSWORD@HOST:PORT");
  }
  const { endpoint = "S3", proxy } = settings;
  const server = proxy ? `${endpoint} or the proxy ${new URL(proxy).host}` : endpoint;
  const route = proxy ? "proxy and endpoint" : "endpoint";
  if (faultOf(error)) {
    const advice = `Check the service and the ${route} in SECTION, then run the command again`;
    return explained("service", advice, `${server} failed ${tries} times (${detailOf(error)}). `);
  }
  // Ceph gives no reason when it cannot encrypt.
  const asked = action === "write" && (settings.serverSideEncryption ?? "none") !== "none" ? "encryption" : "";
  const words = `${nameOf(error)} ${reasonOf(error) || (statusOf(error) === 403 ? "" : asked)}`;
  const remedy = REMEDIES.find(([pattern]) => pattern.test(words))?.[1];
  const refusal =
    nameOf(error) === "AccessDenied"
      ? `access is denied (${detailOf(error)})`
      : `${server} answered ${detailOf(error)}`;
  return explained(
    "usage",
    remedy ?? `Check the region, keys${proxy ? "," : " and"} ${route} in SECTION`,
    `${refusal}. `,
  );
}

function detailOf(error: unknown): string {
  const [status, reason] = [statusOf(error) ?? 0, reasonOf(error)];
  return status >= 300 ? `HTTP ${status} ${nameOf(error)}${reason && `: ${reason}`}` : reason || codeOf(error);
}

/** The server's own words, or "". An answer that is not S3's XML has none, only the SDK's complaint. */
function reasonOf(error: unknown): string {
  const message = messageOf(error);
  const reason = (message.trim().split("\n")[0] ?? "").slice(0, REASON_CHARACTERS).replace(/\.$/, "");
  const isUnread = (statusOf(error) ?? 0) >= 300 && message.includes("Deserialization error");
  return isUnread || NO_REASON.test(reason) || reason === nameOf(error) ? "" : reason;
}

function quotesHint(error: unknown, { accessKey, secretKey, sessionToken }: S3Settings): string {
  const isQuoted = [accessKey, secretKey, sessionToken].some((text) => /^(["']).*\1$/.test(text ?? ""));
  return isQuoted && statusOf(error) !== 404 ? ". The quotes around a key count as part of it: leave them out" : "";
}

function finalCause(error: unknown): (typeof FINAL)[number] | undefined {
  return FINAL.find(([pattern]) => pattern.test(nameOf(error)) || pattern.test(codeOf(error)));
}
