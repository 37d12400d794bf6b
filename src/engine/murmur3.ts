// MurmurHash3 (32-bit, x86, seed 0) in the embedded engine's SQL. Its arithmetic does not wrap, so a word is a UBIGINT
// that is masked after each step.
import { RESERVED_PREFIX } from "./sql.ts";

const MASK = 2 ** 32 - 1;
/** Lambda parameters, which must hide no column. */
const [WORD, HASH] = [`${RESERVED_PREFIX}word`, `${RESERVED_PREFIX}hash`];

const times = (word: string, factor: number): string => `((${word} * ${factor}) & ${MASK})`;
/** A shift of two copies side by side, which names the word once. */
const rotated = (word: string, bits: number): string => `(((${word} * ${2 ** 32 + 1}) >> ${32 - bits}) & ${MASK})`;
const scrambled = (word: string): string => times(rotated(times(word, 0xcc9e2d51), 15), 0x1b873593);
const stirred = (hash: string): string => `((${rotated(hash, 13)} * 5 + ${0xe6546b64}) & ${MASK})`;
const mapped = (list: string, value: string): string => `list_transform(${list}, lambda ${WORD}: ${value})`;

/** Each step names its input twice, so the hash passes through a list of one instead of being computed again. */
function finished(hash: string, length: string): string {
  const folded = (bits: number): string => `xor(${WORD}, ${WORD} >> ${bits})`;
  const steps = [times(folded(16), 0x85ebca6b), times(folded(13), 0xc2b2ae35), folded(16)];
  return `${steps.reduce(mapped, `[xor(${hash}, ${length})]`)}[1]`;
}

/** The hash of a BIGINT's little-endian bytes. */
export function hashOfLong(value: string): string {
  const word = (shift: number): string => scrambled(`CAST((${value} >> ${shift}) & ${MASK} AS UBIGINT)`);
  return finished(stirred(`xor(${stirred(word(0))}, ${word(32)})`), "8");
}

/** The hash of a BLOB. Its last word, of up to three bytes, is padded with zeros and is not stirred. */
export function hashOfBytes(value: string): string {
  const bytes = `${RESERVED_PREFIX}bytes`;
  const length = `octet_length(${bytes}) - 4`;
  const bigEndian = mapped(
    `range(1, ${length} + 2, 4)`,
    `CAST(CAST(CAST(${bytes}[${WORD}:${WORD} + 3] AS BIT) AS UINTEGER) AS UBIGINT)`,
  );
  const swapped = [0, 8, 16, 24].map((shift) => `((${WORD} >> ${shift}) & 255) * ${2 ** (24 - shift)}`);
  const words = mapped(bigEndian, scrambled(`(${swapped.join(" + ")})`));
  const hash = `list_reduce(${words}, lambda ${HASH}, ${WORD}: xor(${stirred(HASH)}, ${WORD}))`;
  const padded = `[${value} || unhex('00000000')]`;
  return `list_transform(${padded}, lambda ${bytes}: ${finished(hash, `CAST(${length} AS UBIGINT)`)})[1]`;
}
