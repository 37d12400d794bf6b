import { distance } from "fastest-levenshtein";

/** The candidate that `text` is most likely a misspelling of, if any is near enough. */
export function nearest(
  text: string,
  candidates: readonly string[],
  maxEdits: number = Math.max(2, Math.floor(text.length / 4)),
): string | undefined {
  return candidates
    .map((candidate) => ({ candidate, edits: distance(text.toLowerCase(), candidate.toLowerCase()) }))
    .filter(({ edits }) => edits <= maxEdits)
    .sort((a, b) => a.edits - b.edits)[0]?.candidate;
}
