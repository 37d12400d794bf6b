import { type ServiceError, status } from "@grpc/grpc-js";
import { type ErrorKind, Scd2Error } from "../../errors.ts";
import type { SparkSettings } from "../../options/spark.ts";
import { StatementError } from "../session.ts";

const REASON_LENGTH = 500;
const AGAIN = "The table is whole: run the command again.";
const TLS_FAILURE = /certificate|altnames|SSL routines|wrong version number/i;
/** Spark's own verdicts on a statement or a value. They quote users' text, which must not pass for a cause below. */
const STATEMENT_FAULT = /^\[[\w.]+\].*SQLSTATE: (0A|2[123]|42|P0)/s;

/** What the causes of a failure say, whose fault that is, and what to do. The first match decides. */
const CAUSES: readonly (readonly [RegExp, ErrorKind, string])[] = [
  [/INVALID_HANDLE\.SESSION/, "service", `The Spark server has restarted, or has closed our session. ${AGAIN}`],
  [
    /OPERATION_(CANCELED|ABANDONED|NOT_FOUND)|SPARK_JOB_CANCELLED/,
    "service",
    `The job was cancelled on the cluster. ${AGAIN}`,
  ],
  [/No space left on device|Disk quota exceeded/, "service", "A disk of the cluster is full. Free some space there."],
  [/OutOfMemoryError|UNABLE_TO_ACQUIRE_MEMORY/, "service", "The cluster ran out of memory. Give Spark more of it."],
  [
    /ClassNotFoundException|NoClassDefFoundError|No FileSystem for scheme|No suitable driver|Cannot find catalog plugin/,
    "usage",
    "The cluster lacks a library. It needs Iceberg's runtime, the catalog's JDBC driver, and for S3 Iceberg's AWS " +
      "bundle and hadoop-aws.",
  ],
  [
    /AccessDenied|Status Code: 40[13]|NoAuthWithAWS|Unable to load credentials|authentication failed|[Pp]ermission denied/,
    "usage",
    "The cluster was denied access. It uses its own keys for the catalog and the storage: check those.",
  ],
  [
    /CommitFailedException|CommitStateUnknownException|ValidationException: (Found|Missing required files)/,
    "service",
    `The cluster's commit met another writer, or did not get through. ${AGAIN}`,
  ],
  [
    /ExecutorLostFailure|FetchFailed|SparkContext (was|has been) shut ?down|stopped SparkContext|Master removed our/,
    "service",
    `The cluster lost its workers. ${AGAIN}`,
  ],
  [
    /Unchecked(SQL|Interrupted)Exception|(Connect|Socket\w*|UnknownHost|SdkClient)Exception|Status Code: (5\d\d|429)/,
    "service",
    `The cluster cannot reach the catalog or the storage. ${AGAIN}`,
  ],
];

interface Server extends SparkSettings {
  /** Whether it has answered before. */
  readonly connected: boolean;
}

export function isCallError(error: unknown): error is ServiceError {
  return error instanceof Error && "code" in error && "details" in error;
}

function isConnectionLoss({ code, details }: ServiceError): boolean {
  if ([status.UNAVAILABLE, status.DEADLINE_EXCEEDED, status.CANCELLED].includes(code)) return true;
  return code === status.INTERNAL && details.startsWith("Received RST_STREAM");
}

export function explain(error: ServiceError, causes: readonly string[], server: Server): Scd2Error {
  const { address } = server;
  const reason = firstLine(error.details);
  if (isConnectionLoss(error)) return connectionError(error, server);
  if (error.code === status.UNAUTHENTICATED || error.code === status.PERMISSION_DENIED) {
    return new Scd2Error("usage", `The Spark server at ${address} refused us. Check token under [spark]. (${reason})`);
  }
  if (error.code === status.UNIMPLEMENTED) {
    return new Scd2Error("usage", `${address} is not a Spark Connect server. Check url under [spark].`);
  }
  if (error.code === status.RESOURCE_EXHAUSTED) {
    return new Scd2Error("service", `The Spark server at ${address} is over a limit. ${AGAIN} (${reason})`);
  }
  if (STATEMENT_FAULT.test(error.details)) return new StatementError(reason);
  const lines = [error.details, ...causes].flatMap((text) => text.split("\n")).filter((line) => !/^\s+at /.test(line));
  for (const [pattern, kind, message] of CAUSES) {
    const line = lines.findLast((each) => pattern.test(each));
    if (line !== undefined) return new Scd2Error(kind, `${message} (${firstLine(line)})`);
  }
  const root = causes.length > 1 ? firstLine(causes.at(-1) ?? "") : "";
  return new StatementError(reason.includes(root) ? reason : `${reason} (${root})`);
}

function connectionError({ code, details }: ServiceError, server: Server): Scd2Error {
  const { address, tls, timeoutSeconds, connected } = server;
  const reason =
    code === status.DEADLINE_EXCEEDED
      ? `no answer in ${timeoutSeconds} s`
      : firstLine(details.replace(/^No connection established\. Last error: (Error: )?|\.? Resolution note:.*$/gs, ""));
  if (connected)
    return new Scd2Error("service", `The connection to Spark at ${address} was lost (${reason}). ${AGAIN}`);
  if (tls && TLS_FAILURE.test(details)) {
    const remedy = "Check ca_file under [spark], or add /;use_ssl=false to url for a server without TLS.";
    return new Scd2Error("usage", `Cannot connect to Spark at ${address} with TLS (${reason}). ${remedy}`);
  }
  const remedy = `Check that it runs, and url under [spark]${tls ? "" : ", which needs /;use_ssl=true for TLS"}.`;
  return new Scd2Error("service", `Cannot reach Spark at ${address} (${reason}). ${remedy}`);
}

/** Without the plan, the stack and the statement that Spark adds. */
function firstLine(message: string): string {
  const [first = ""] = message.trim().split("\n");
  const line = first
    .replace(/^Job aborted due to stage failure: .*? \(TID \d+\) \([^)]*\): /, "")
    .replace(/\s*SQLSTATE: \w{5}.*$/, "");
  // Cut between words: half of a secret would not be masked.
  return line.length > REASON_LENGTH ? `${line.slice(0, REASON_LENGTH).replace(/\S*$/, "")}…` : line;
}
