import { messageOf, Scd2Error } from "../errors.ts";

/** Runs a decoder, and names the file if the bytes defeat it. */
export function decoding<T>(what: string, location: string, decode: () => T): T {
  try {
    return decode();
  } catch (cause) {
    if (cause instanceof Scd2Error) throw cause;
    const reason = messageOf(cause).slice(0, 200);
    throw new Scd2Error("refused", `The ${what} ${location} is damaged (${reason}). Restore it from a backup.`, {
      cause,
    });
  }
}
