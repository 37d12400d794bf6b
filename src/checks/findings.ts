import { sumOf } from "../collections.ts";
import type { DamagedFileError } from "../engine/damage.ts";
import type { LostFiles } from "../engine/scanner.ts";
import { MissingFileError } from "../storage/storage.ts";
import { counted } from "../text.ts";
import type { CheckProblem, CheckRule, VersionCounts } from "./types.ts";

export const EXAMPLES_PER_RULE = 5;

const RESTORE = "Restore from a backup, or roll the table back to a whole snapshot.";
const MISLEADS = "Readers that trust the manifest get wrong results.";
const CORRECT = "Load them with corrected ends (--kind versions), or roll the table back.";
const REOPEN = "If that is right, load them with the open end and --allow-reopen.";
/** A load refuses to choose which of the copies it replaces. */
const REMOVE = "Remove all copies with --delete-when, then load the right one; or roll the table back.";
const REFILL = "Roll the table back, or load those versions again (--kind versions) with that column in --drop.";

/** What is counted, and what is wrong with it. Problems are reported in this order. */
const RULES: Readonly<Record<CheckRule, readonly [noun: string, fault: string]>> = {
  "missing-file": ["file", `missing from storage. ${RESTORE}`],
  "file-size": ["file", `of another size than the manifest claims. ${RESTORE}`],
  "file-checksum": ["file", `whose bytes changed after writing. ${RESTORE}`],
  "unreadable-file": ["file", `too damaged to read. ${RESTORE}`],
  "file-row-count": ["file", `with another number of rows than the manifest claims. ${MISLEADS}`],
  "file-partition": ["file", `with rows outside the partition that the manifest claims. ${MISLEADS}`],
  "file-counts": ["file", `with other counts of values, NULLs or NaNs than the manifest claims. ${MISLEADS}`],
  "file-bounds": ["file", `with values outside the bounds that the manifest claims. ${MISLEADS}`],
  "null-key": ["version", "with a NULL in the key. Check --key, or roll the table back."],
  "null-start": ["version", "with a NULL start. Check --valid-from, or roll the table back."],
  "end-before-start": ["version", `with the end before the start. ${CORRECT}`],
  "stray-open-end": ["version", `with an end that looks open but is not the open end. Check --open-end. ${REOPEN}`],
  "repeated-version": ["row", `with the key and start of another row. ${REMOVE}`],
  overlap: ["version", `still valid when the key's next version starts. ${CORRECT}`],
  "wrong-surrogate-key": ["version", `with a surrogate key that its key and start do not give. ${REFILL}`],
  "wrong-current-flag": ["version", `with a current flag that contradicts its end. ${REFILL}`],
  "missing-column": ["source column", "that the table lacks. If the loads dropped it, give the same --drop."],
  "conflicting-source-rows": ["version", "that one source gives in different ways. A load refuses such a source."],
  "missing-row": ["version", "in the sources but not in the table."],
  "unexpected-row": ["version", "in the table but not in the sources."],
  "changed-row": ["version", "with other values than the sources give."],
};

/** The rows of such a file are not read. */
const LOST: readonly CheckRule[] = ["missing-file", "file-size", "file-checksum", "unreadable-file"];

/** The versions that break one rule, or with a null `rule` those that break none. */
export interface Outcome {
  readonly rule: CheckRule | null;
  readonly count: bigint;
  readonly open: bigint;
  readonly closed: bigint;
  readonly examples: readonly string[];
}

/** Gathers what the audits find, from work done in any order. */
export class Findings implements LostFiles {
  readonly #byRule = new Map<CheckRule, { count: number; examples: string[] }>();
  readonly #noted = new Set<string>();

  add(rule: CheckRule, count: number, examples: readonly string[]): void {
    const earlier = this.#byRule.get(rule);
    this.#byRule.set(rule, {
      count: count + (earlier?.count ?? 0),
      examples: [...(earlier?.examples ?? []), ...examples].sort().slice(0, EXAMPLES_PER_RULE),
    });
  }

  /** Returns the counts of all their versions. */
  addOutcomes(outcomes: readonly Outcome[]): VersionCounts {
    for (const { rule, count, examples } of outcomes) if (rule) this.add(rule, Number(count), examples);
    return {
      open: sumOf(outcomes, ({ open }) => Number(open)),
      closed: sumOf(outcomes, ({ closed }) => Number(closed)),
    };
  }

  /** A file or a column counts once for a rule, however many audits object to it. */
  addOnce(rule: CheckRule, name: string, detail?: string): void {
    if (this.#noted.has(`${rule} ${name}`)) return;
    this.#noted.add(`${rule} ${name}`);
    this.add(rule, 1, [detail === undefined ? name : `${name}: ${detail}`]);
  }

  addLost(error: MissingFileError | DamagedFileError): void {
    const { location, message } = error;
    if (error instanceof MissingFileError) this.addOnce("missing-file", location);
    else this.addOnce("unreadable-file", location, /\((.*)\)$/s.exec(message.replaceAll(location, "the file"))?.[1]);
  }

  isLost(location: string): boolean {
    return LOST.some((rule) => this.#noted.has(`${rule} ${location}`));
  }

  hasLostFiles(): boolean {
    return LOST.some((rule) => this.#byRule.has(rule));
  }

  problems(): CheckProblem[] {
    return (Object.keys(RULES) as CheckRule[]).flatMap((rule) => {
      const found = this.#byRule.get(rule);
      const [noun, fault] = RULES[rule];
      if (!found) return [];
      const { count, examples } = found;
      return { rule, count, message: `Found ${counted(count, noun)} ${fault}`, examples };
    });
  }
}
