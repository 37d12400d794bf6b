import type { OptionsOf } from "../options/derived.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";

export interface CheckOptions extends OptionsOf<"check">, CommonOptions {}

export type FileRule =
  | "missing-file"
  | "unreadable-file"
  | "file-size"
  | "file-row-count"
  | "file-partition"
  | "file-checksum"
  | "file-counts"
  | "file-bounds";

export type HistoryRule =
  | "null-key"
  | "null-start"
  | "end-before-start"
  | "stray-open-end"
  | "repeated-version"
  | "overlap"
  | "wrong-surrogate-key"
  | "wrong-current-flag";

export type SourceRule =
  "missing-row" | "unexpected-row" | "changed-row" | "conflicting-source-rows" | "missing-column";

export type CheckRule = FileRule | HistoryRule | SourceRule;

export interface CheckProblem {
  readonly rule: CheckRule;
  /** How many files, rows or columns break the rule. */
  readonly count: number;
  /** A whole sentence, with the count in it. */
  readonly message: string;
  /** A few of the offenders, one line each: a version's key and start or a file's location, then what is wrong. */
  readonly examples: readonly string[];
}

export interface VersionCounts {
  readonly open: number;
  readonly closed: number;
}

export interface CheckResult {
  readonly status: "passed" | "failed";
  readonly table: string;
  readonly snapshotId: string | null;
  readonly metadataLocation: string;
  /** `actual` leaves out files that cannot be read. `expected` is null unless the sources were compared. */
  readonly rows: { readonly actual: VersionCounts; readonly expected: VersionCounts | null };
  readonly files: { readonly data: number; readonly deletes: number };
  /** At most one for each rule. Empty if the check passed. */
  readonly problems: readonly CheckProblem[];
  readonly stages: readonly StageReport[];
}
