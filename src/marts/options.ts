import type { OptionsOf } from "../options/derived.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";

export interface MartOptions extends OptionsOf<"mart">, CommonOptions {}

export interface MartRows {
  /** The facts of the period that pass `facts_where`. */
  readonly facts: number;
  /** Those of them that no lookup row meets. An inner join leaves them out. */
  readonly unmatched: number;
  /** The rows of the mart. */
  readonly written: number;
}

export interface MartPeriod {
  /** Its last day, as the period column holds it. */
  readonly period: string;
  readonly status: "committed" | "dry-run";
  readonly seconds: number;
  readonly rows: MartRows;
}

export interface MartComparison {
  readonly rows: { readonly mart: number; readonly other: number };
  /** Of each numeric measure, as exact text. */
  readonly sums: readonly { readonly measure: string; readonly mart: string | null; readonly other: string | null }[];
  /** `differing` keys are on both sides, with other values or more than once. */
  readonly keys: { readonly onlyInMart: number; readonly onlyInOther: number; readonly differing: number };
  /** The first few of those keys, in words. */
  readonly examples: readonly string[];
}

export interface MartResult {
  /** With `compare`, `passed` or `failed`. */
  readonly status: "committed" | "unchanged" | "dry-run" | "passed" | "failed";
  readonly table: string;
  readonly snapshotId: string | null;
  readonly metadataLocation: string | null;
  /** Over all `periods`. */
  readonly rows: MartRows;
  readonly periods: readonly MartPeriod[];
  /** How many periods were left out because they are built. */
  readonly skipped: number;
  readonly comparison?: MartComparison;
  readonly stages: readonly StageReport[];
}
