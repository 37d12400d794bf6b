import type { S3Client } from "@aws-sdk/client-s3";
import pLimit from "p-limit";
import { required } from "../errors.ts";
import { S3_TIMEOUT_SECONDS, type S3Grant, type S3Keys, type S3Settings } from "../s3-settings.ts";
import type { Meter } from "./backend.ts";
import { createClient } from "./s3-client.ts";
import { explainS3, type Fault, faultOf, mayHaveExpired, type Purpose, StallError } from "./s3-errors.ts";
import { pause, throwIfStopped } from "./stopped.ts";

const MAX_IN_FLIGHT = 16;
const MAX_TRIES: Record<Fault, number> = { passing: 8, unreachable: 4, stalled: 3 };
const MAX_RENEWALS = 2;
const FIRST_WAIT_MS = 100;
const MAX_WAIT_MS = 2000;
/** Once the run is stopped or the service has failed for good, the user should not wait long for the rest. */
const HURRIED = { tries: 2, timeoutMs: 1000 };

export interface Attempt {
  readonly client: S3Client;
  readonly abortSignal: AbortSignal;
  /** Restarts the stall timer. */
  progress(): void;
}

/** The requests to one bucket: capped, watched for stalls, retried and explained. */
export interface Requests {
  send<T>(purpose: Purpose, request: (attempt: Attempt) => Promise<T>): Promise<T>;
  /** Like `send`, but goes ahead after the run was stopped. */
  cleanUp<T>(purpose: Purpose, request: (attempt: Attempt) => Promise<T>): Promise<T>;
  close(): void;
}

export async function openRequests(
  settings: S3Settings,
  section: string,
  meter: Meter,
  stop: AbortSignal,
  granted?: S3Grant["keys"],
): Promise<Requests> {
  let keys: S3Keys | undefined;
  const client = await createClient(settings, section, granted && (() => required(keys, "the catalog's keys")));
  const timeoutMs = (settings.timeoutSeconds ?? S3_TIMEOUT_SECONDS) * 1000;
  const limit = pLimit(MAX_IN_FLIGHT);
  let givenUp = false;
  const hurried = (): boolean => givenUp || stop.aborted;

  async function tryOnce<T>(request: (attempt: Attempt) => Promise<T>, signal: AbortSignal): Promise<T> {
    throwIfStopped(signal);
    meter.requests += 1;
    const attempt = new AbortController();
    const limitMs = hurried() ? Math.min(timeoutMs, HURRIED.timeoutMs) : timeoutMs;
    const timer = setTimeout(() => attempt.abort(new StallError(`no progress for ${limitMs / 1000} s`)), limitMs);
    // Also cuts a clean-up request short, which then continues hurried.
    const onStop = (): void => attempt.abort(new StallError("stopped"));
    stop.addEventListener("abort", onStop);
    try {
      return await request({ client, abortSignal: attempt.signal, progress: () => void timer.refresh() });
    } catch (error) {
      const failure: unknown = attempt.signal.reason ?? error;
      attempt.abort();
      throw failure;
    } finally {
      clearTimeout(timer);
      stop.removeEventListener("abort", onStop);
    }
  }

  async function retry<T>(
    purpose: Purpose,
    request: (attempt: Attempt) => Promise<T>,
    signal: AbortSignal,
  ): Promise<T> {
    const seen: Record<Fault, number> = { passing: 0, unreachable: 0, stalled: 0 };
    let refusals = 0;
    let refused: S3Keys | undefined;
    for (let tries = 1; ; tries++) {
      let used: S3Keys | undefined;
      try {
        const result = await limit(async () => {
          used = await granted?.(refused);
          keys = used;
          return tryOnce(request, signal);
        });
        givenUp = false;
        return result;
      } catch (error) {
        throwIfStopped(signal);
        if (used && mayHaveExpired(error) && refusals++ < MAX_RENEWALS) {
          refused = used;
          continue;
        }
        const fault = faultOf(error);
        if (!fault || ++seen[fault] >= MAX_TRIES[fault] || (hurried() && tries >= HURRIED.tries)) {
          givenUp ||= fault !== undefined;
          throw explainS3(error, purpose, { settings, section, tries, isGranted: granted !== undefined });
        }
      }
      // The jitter keeps parallel requests from returning together.
      await pause(Math.min(MAX_WAIT_MS, FIRST_WAIT_MS * 2 ** (tries - 1)) * (0.5 + Math.random() / 2), signal);
    }
  }

  return {
    send: (purpose, request) => retry(purpose, request, stop),
    cleanUp: (purpose, request) => retry(purpose, request, new AbortController().signal),
    close: () => client.destroy(),
  };
}
