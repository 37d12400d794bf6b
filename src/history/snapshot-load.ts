import type { Snapshot } from "../iceberg/types.ts";
import type { LoadDefaults } from "../options/derived.ts";

const SUMMARY_KEY = "scd2.snapshot";

/** The options that may differ from one snapshot's load to the next. Its commit keeps them, for `check`. */
export type SnapshotLoad = Pick<LoadDefaults, "at" | "atColumn" | "keepMissing" | "scope" | "changedAt">;

/** Every key is there, so that the result overrides other options. */
export function snapshotLoad({ at, atColumn, keepMissing, scope, changedAt }: SnapshotLoad): SnapshotLoad {
  return { at, atColumn, keepMissing, scope, changedAt };
}

export function snapshotSummary(options: LoadDefaults): Record<string, string> {
  return options.kind === "snapshot" ? { [SUMMARY_KEY]: JSON.stringify(snapshotLoad(options)) } : {};
}

/** Undefined for a load of another kind, and before format 4. */
export function snapshotLoadOf({ summary }: Snapshot): SnapshotLoad | undefined {
  const text = summary[SUMMARY_KEY];
  return text === undefined ? undefined : snapshotLoad(JSON.parse(text));
}
