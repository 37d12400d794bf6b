import { messageOf, Scd2Error } from "../errors.ts";

function damaged(what: string, location: string, cause: unknown): Scd2Error {
  if (cause instanceof Scd2Error) return cause;
  const reason = messageOf(cause).slice(0, 200);
  return new Scd2Error("refused", `The ${what} ${location} is damaged (${reason}). Restore it from a backup.`, {
    cause,
  });
}

/** Runs a decoder, which may return a promise, and names the file if the bytes defeat it. */
export function decoding<T>(what: string, location: string, decode: () => T): T {
  const fail = (cause: unknown): never => {
    throw damaged(what, location, cause);
  };
  try {
    const result = decode();
    return result instanceof Promise ? (result.catch(fail) as T) : result;
  } catch (cause) {
    return fail(cause);
  }
}
