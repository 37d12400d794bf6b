import { isUtf8 } from "node:buffer";
import { Scd2Error } from "../errors.ts";
import { russianInCp1251, utf16Of } from "./encoding.ts";

export interface IniEntry {
  /** As written; keys compare without letter case. */
  readonly key: string;
  readonly value: string;
  readonly line: number;
}

export interface IniSection {
  readonly name: string;
  readonly line: number;
  readonly entries: IniEntry[];
}

/**
 * Reads Python's configparser syntax, without `%` interpolation. A comment takes a whole line, so values keep
 * their `#` and `;`. Errors give a line's number and never its text, which may hold a secret.
 */
export function parseIni(bytes: Uint8Array, file: string): IniSection[] {
  const sections: IniSection[] = [];
  let last: { entry: { key: string; value: string; line: number }; indent: number } | undefined;

  const lines = decode(bytes, file).split(/\r\n|\r|\n/);
  for (const [index, raw] of lines.entries()) {
    const line = index + 1;
    const text = raw.trim();
    const fail = (problem: string): Scd2Error => new Scd2Error("usage", `${file}, line ${line}: ${problem}.`);
    if (text === "" || text.startsWith("#") || text.startsWith(";")) continue;

    const indent = raw.length - raw.trimStart().length;
    if (last && indent > last.indent) {
      last.entry.value = `${last.entry.value}\n${text}`.trimStart();
      continue;
    }

    const name = /^\[([^\]]+)\]\s*(?:[#;].*)?$/.exec(text)?.[1]?.trim();
    if (name !== undefined) {
      sections.push({ name, line, entries: [] });
      last = undefined;
      continue;
    }

    const [, key, value] = /^([^=:[][^=:]*?)\s*[=:]\s*(.*)$/s.exec(text) ?? [];
    if (key === undefined || value === undefined) throw fail('expected "key = value", "[section]" or a comment');
    const section = sections.at(-1);
    if (!section) throw fail("a setting comes before any section. Put a header such as [global] above it");
    last = { entry: { key, value, line }, indent };
    section.entries.push(last.entry);
  }
  return sections;
}

function decode(bytes: Uint8Array, file: string): string {
  const encoding = utf16Of(bytes) ?? (isUtf8(bytes) || russianInCp1251(bytes) === "no" ? "utf-8" : "windows-1251");
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Scd2Error("usage", `${file} is not UTF-8 or UTF-16 text, and its code page is unsure. Save it as UTF-8.`);
  }
}
