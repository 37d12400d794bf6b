import { type ErrorKind, messageOf, Scd2Error } from "../errors.ts";
import { codeOf } from "./file-error.ts";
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
const PASSING_NAMES = /^(RequestTimeout|IncompleteBody|OperationAborted|RequestTimeTooSkewed)$/;

/** By the error's name or code. `SECTION` stands for the settings section of the bucket. */
const FINAL: readonly (readonly [RegExp, ErrorKind, string])[] = [
  [/^NoSuchBucket$/, "usage", "the bucket does not exist. Create it, or correct its name or the endpoint in SECTION"],
  [/^InvalidBucketName$/, "usage", "the bucket's name is not valid. Correct it"],
  [/^SignatureDoesNotMatch$/, "usage", "the secret key is wrong. Check secret_key and region in SECTION"],
  [/^InvalidAccessKeyId$/, "usage", "the access key is not known. Check access_key in SECTION"],
  [/^(ExpiredToken|InvalidToken)$/, "usage", "the session token has expired or is wrong. Renew the credentials"],
  [/^AccessDenied$/, "usage", "access is denied. Check the keys in SECTION, and their rights on the bucket"],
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
    "the server's certificate is not trusted. Check the endpoint in SECTION, or name your authority's file in NODE_EXTRA_CA_CERTS",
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
  // No status, or a good one, means that the connection broke before or within the body.
  const broken = status === undefined || status < 300;
  const busy = broken || status === 408 || status === 429 || (status >= 500 && status !== 501);
  return busy || PASSING_NAMES.test(nameOf(error)) ? "passing" : undefined;
}

export function explainS3(
  error: unknown,
  { action, location }: Purpose,
  { server, section, tries }: { server: string; section: string; tries: number },
): Scd2Error {
  if (error instanceof Scd2Error) return error;
  if (action === "read" && nameOf(error) === "NoSuchKey") return new MissingFileError(location);
  const status = statusOf(error) ?? 0;
  const detail = status >= 300 ? `HTTP ${status} ${nameOf(error)}` : messageOf(error).split("\n")[0] || codeOf(error);
  const [, kind, cause] =
    finalCause(error) ??
    (faultOf(error)
      ? [
          undefined,
          "service" as const,
          `${server} failed ${tries} times (${detail}). Check the service and the endpoint in SECTION, then run the command again`,
        ]
      : [undefined, "usage" as const, `${server} answered ${detail}. Check the endpoint, region and keys in SECTION`]);
  return new Scd2Error(kind, `Cannot ${action} ${location}: ${cause.replace("SECTION", section)}.`, { cause: error });
}

function finalCause(error: unknown): (typeof FINAL)[number] | undefined {
  return FINAL.find(([pattern]) => pattern.test(nameOf(error)) || pattern.test(codeOf(error)));
}
