/** A predicate for `toSatisfy`: an Scd2Error of this kind, with such a message. */
export function failure(kind: string, message: RegExp) {
  return (error: unknown) =>
    error instanceof Error && "kind" in error && error.kind === kind && message.test(error.message);
}
