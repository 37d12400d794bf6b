/**
 * - `refused`: the data breaks a rule, is damaged, or is in a form we cannot handle safely.
 * - `usage`: a flag, a setting, a name or a credential is wrong.
 * - `service`: storage, the catalog or the disk failed, a race was lost, or the run was stopped. Safe to run again.
 * - `internal`: a fault of our own.
 */
export type ErrorKind = "refused" | "usage" | "service" | "internal";

const EXIT_CODES: Record<ErrorKind, number> = { refused: 1, usage: 2, service: 3, internal: 4 };

/** The one error that the library throws. Its message says what is wrong, where, and what to do. */
export class Scd2Error extends Error {
  override readonly name: string = "Scd2Error";
  readonly kind: ErrorKind;

  constructor(kind: ErrorKind, message: string, options?: ErrorOptions) {
    super(message, options);
    this.kind = kind;
  }

  get exitCode(): number {
    return EXIT_CODES[this.kind];
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Unwraps a value that our own logic guarantees. */
export function required<T>(value: T | null | undefined, what: string): T {
  if (value === null || value === undefined) throw new Scd2Error("internal", `Expected ${what}, but found none.`);
  return value;
}
