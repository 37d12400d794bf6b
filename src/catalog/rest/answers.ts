// Reading the server's answers, and saying what its refusals mean.
import { Scd2Error } from "../../errors.ts";
import { parseExactly } from "../../iceberg/metadata-file.ts";
import type { Response } from "./http.ts";

export interface Answer {
  readonly status: number;
  /** Undefined unless it is a JSON object. */
  readonly json: Readonly<Record<string, unknown>> | undefined;
}

const REASON_CHARACTERS = 600;

export function answerOf({ status, text }: Response): Answer {
  try {
    const json = parseExactly(text);
    return { status, json: typeof json === "object" && json !== null ? (json as Answer["json"]) : undefined };
  } catch {
    return { status, json: undefined };
  }
}

export const isSuccess = ({ status }: Answer): boolean => status >= 200 && status < 300;

/** Whether the same request may fare better later. */
export const isPassing = ({ status }: Answer): boolean =>
  status === 408 || status === 429 || (status >= 500 && status !== 501);

/** The specification's form, OAuth2's, or that of AWS's gateways. */
function errorOf({ json }: Answer): { type?: unknown; message?: unknown } {
  const { error, error_description, message, Message } = json ?? {};
  if (typeof error === "object" && error !== null) return error;
  return { type: error, message: error_description ?? message ?? Message };
}

/** A 404 may also be a gateway's, or be about the warehouse or a lost metadata file. */
export function isAbsence(answer: Answer): boolean {
  const { type = "" } = errorOf(answer);
  return answer.status === 404 && answer.json?.error !== undefined && !/^NotFoundException$|warehouse/i.test(`${type}`);
}

/** One may have the right to a table and not to keys for its files. Polaris answers 400 where its storage has no STS. */
export function mayWithholdKeys(answer: Answer): boolean {
  return answer.status === 403 || (answer.status === 400 && /\bvend|delegation/i.test(detailOf(answer)));
}

/** The status and the server's own words, on one line. */
export function detailOf(answer: Answer): string {
  const { type, message } = errorOf(answer);
  const words = [type, message].filter((part) => typeof part === "string" && part !== "").join(": ");
  // Cut between words: half of a secret would not be masked.
  const cut = words.length > REASON_CHARACTERS ? words.slice(0, REASON_CHARACTERS).replace(/\S*$/, "…") : words;
  return `HTTP ${answer.status} ${cut.replace(/[\s\p{Cc}]+/gu, " ")}`.trim().replace(/\.$/, "");
}

/** `action` completes "refuses to". */
export function refusal(action: string, answer: Answer, remedy?: string): Scd2Error {
  const usual =
    answer.status === 403
      ? "Ask for that right, or check the login in [catalog]"
      : "Check uri and warehouse in [catalog], and the server's log";
  return new Scd2Error("usage", `The catalog refuses to ${action} (${detailOf(answer)}). ${remedy ?? usual}.`);
}
