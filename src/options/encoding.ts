// What bytes say about their own encoding. Shared by the settings file and by sources.

const SAMPLE_BYTES = 4096;

/** UTF-16 by its byte-order mark, or else by the high bytes of Latin and Cyrillic letters. */
export function utf16Of(head: Uint8Array): "utf-16le" | "utf-16be" | undefined {
  const [first, second] = head;
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  const sample = head.subarray(0, SAMPLE_BYTES);
  const share = (parity: number): number =>
    sample.filter((byte, index) => index % 2 === parity && (byte === 0 || byte === 4)).length / (sample.length / 2);
  const [even, odd] = [share(0), share(1)];
  if (odd > 0.3 && even < odd / 4) return "utf-16le";
  return even > 0.3 && odd < even / 4 ? "utf-16be" : undefined;
}

const RUSSIAN_WORD = /^(?:[А-ЯЁ]+|[А-ЯЁ]?[а-яё]+(?:[А-ЯЁ][а-яё]{2,})*)$/;
/** No-break spaces, quotes and dashes say nothing about a language. */
const NEUTRAL = /[\0-\x7f\u00a0«»„“”‘’–—…°№•§]/;

/**
 * Whether bytes that are not UTF-8 read as Russian in cp1251. Other code pages come out with stray signs, mixed
 * alphabets or cases, or too many rare letters. "neutral" if they hold no letters to judge by.
 */
export function russianInCp1251(bytes: Uint8Array): "yes" | "no" | "neutral" {
  const text = new TextDecoder("windows-1251").decode(bytes);
  const words = text.split(new RegExp(`(?:(?![A-Za-z])${NEUTRAL.source})+`)).filter((word) => /[^A-Za-z]/.test(word));
  if (words.length === 0) return "neutral";
  const russian = words.filter((word) => RUSSIAN_WORD.test(word));
  const letters = [...new Set(russian)].join("").toLowerCase();
  const share = (pattern: RegExp): number => (letters.match(pattern)?.length ?? 0) / letters.length;
  const vowels = share(/[аеёиоуыьэюя]/g);
  const reads = share(/[оеаинтсрвлкмдпу]/g) >= 0.6 && vowels >= 0.25 && vowels <= 0.6;
  return russian.length >= 0.9 * words.length && letters.length >= 3 && reads ? "yes" : "no";
}
