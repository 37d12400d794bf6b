import { Scd2Error } from "../errors.ts";
import { ENTRIES } from "../options/derived.ts";
import { SWITCH } from "../options/entry.ts";
import { keysOf } from "../options/settings.ts";
import { withRun } from "../run/with-run.ts";
import { isIncremental, type PullOptions, type PullResult, planJob } from "./job.ts";
import { pullIncrements, pullSnapshot } from "./strategies.ts";

/** Reads the relation of a `[pull.NAME]` section from Postgres or ClickHouse into its table, which it may create. */
export function pull(given: PullOptions): Promise<PullResult> {
  return withRun("pull", given, async (run) => {
    const reworded = (message: string): string => inPullTerms(message, `[pull.${given.name}]`);
    // Each window would say the same.
    const said = new Set<string>();
    const notice = (text: string): void => {
      if (!said.has(text)) run.notice(reworded(text));
      said.add(text);
    };
    try {
      const job = planJob({ ...run, notice }, given);
      if (job.strategy === "replication") return await (await import("./replication.ts")).pullChanges(job);
      return isIncremental(job) ? await pullIncrements(job) : { ...(await pullSnapshot(job)), loads: 1, mark: null };
    } catch (error) {
      if (error instanceof Scd2Error) error.message = reworded(error.message);
      throw error;
    }
  });
}

// The loader's messages name the flags of `join`. A pull has most of them as keys of its section.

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
    .map((sentence) => (/\bcopy_init\b|\bscd2 alter\b/.test(sentence) ? sentence : sentence.replace(FLAG, asKey)))
    .join("");
}
