// The loader's messages name the flags of `join`. A pull has most of them as keys of its section.
import { ENTRIES } from "../options/derived.ts";
import { SWITCH } from "../options/entry.ts";
import { keysOf } from "../options/settings.ts";

/** With its value, if that is a fixed word or a placeholder. */
const FLAG = /(?<![\w"'-])--([a-z]+(?:-[a-z]+)*)(?: (versions|snapshot|events|inclusive|exclusive|[A-Z]{3,})\b)?/g;
const PIECE = /\b([Tt]he) file (\S+?(?:\[pull\.[^\]]*\])?) \(piece [^)]*\)/g;

export function inPullTerms(message: string, section: string): string {
  const asKey = (flag: string, name: string, value: string | undefined): string => {
    const option = ENTRIES.find((entry) => entry.flag === `--${name}`);
    const key = option?.key ?? name.replaceAll("-", "_");
    if (!keysOf("pull").includes(key) || option?.commands.includes("pull")) return flag;
    const setTo = value ?? (option?.type === SWITCH ? "true" : undefined);
    return `${section} ${key}${setTo === undefined ? "" : ` = ${setTo}`}`;
  };
  return message
    .replace(PIECE, "$1 source $2")
    .replace(/with --types \S+=\S+/g, () => `with a cast in ${section} columns`)
    .replace(/with --replace/g, () => `with a new name for ${section} table`)
    .split(/(?<=\.\s)/)
    .map((sentence) => (/\bcopy_init\b/.test(sentence) ? sentence : sentence.replace(FLAG, asKey)))
    .join("");
}
