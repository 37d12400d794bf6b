const MASK = "***";
/** A secret shorter than this is masked only as a whole word, or it would shred the text around it. */
const SHORT_LENGTH = 6;

/** Masks each secret, also in its URL-encoded and JSON-escaped forms, and the password of any URI. */
export function redact(text: string, secrets: readonly string[]): string {
  const masked = text
    .replace(/(:\/\/[^\s/:@"]*:)[^\s/"]+@/g, `$1${MASK}@`)
    .replace(/([?&](?:ssl)?password=)[^\s&"\\]+/gi, `$1${MASK}`);
  const forms = secrets
    .filter((secret) => secret !== "")
    .flatMap(formsOf)
    .sort((a, b) => b.length - a.length);
  return forms.length === 0 ? masked : masked.replace(new RegExp(forms.map(patternOf).join("|"), "g"), MASK);
}

function formsOf(secret: string): string[] {
  const asQueryValue = new URLSearchParams({ s: secret }).toString().slice("s=".length);
  return [secret, encodeURIComponent(secret), asQueryValue, JSON.stringify(secret).slice(1, -1)];
}

function patternOf(form: string): string {
  const escaped = form.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return form.length < SHORT_LENGTH ? `(?<!\\w)${escaped}(?!\\w)` : escaped;
}
