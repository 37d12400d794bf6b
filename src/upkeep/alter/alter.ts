import { commitChange } from "../../catalog/commit.ts";
import { positionOf, type TablePosition } from "../../catalog/table.ts";
import { parseTableName } from "../../catalog/table-name.ts";
import { currentState } from "../../history/state.ts";
import type { OptionsOf } from "../../options/derived.ts";
import type { CommonOptions, StageReport } from "../../run/options.ts";
import { withRun } from "../../run/with-run.ts";
import { onLatest, sameRows } from "../table.ts";
import type { Alteration, Draft } from "./draft.ts";
import { misspeltProperty, setMode, setProperties } from "./properties.ts";

export interface AlterOptions extends OptionsOf<"alter">, CommonOptions {}

export interface AlterResult extends TablePosition {
  readonly status: "committed" | "unchanged" | "dry-run";
  readonly changes: readonly Alteration[];
  /** What `rollback` does not take back, in words. */
  readonly lasting: readonly string[];
  /** The snapshot to roll back to. Null if there is none, or nothing to undo. */
  readonly undoSnapshotId: string | null;
  /** What a change of type wrote again. A dry run has no `added`. */
  readonly rows: { readonly rewritten: number };
  readonly files: { readonly added: number; readonly removed: number };
  readonly stages: readonly StageReport[];
}

/** Changes a table's columns, layout, mode or properties, as one snapshot that opens no version. */
export function alter(options: AlterOptions): Promise<AlterResult> {
  return withRun("alter", options, async (run) => {
    const name = parseTableName(options.table, run.config.catalog.namespace);
    for (const key of Object.keys(options.set ?? {})) {
      const meant = misspeltProperty(key);
      if (meant) run.notice(`scd2 does not follow the property ${key}. Did you mean ${meant}?`);
    }
    const outcome = await onLatest(run, name, async (table) => {
      const start: Draft = { metadata: table.metadata, state: currentState(table.metadata), changes: [], lasting: [] };
      const { metadata, changes, lasting } = setMode(setProperties(start, options.set), options.mode);
      const report = {
        changes,
        lasting,
        rows: { rewritten: 0 },
        files: { added: 0, removed: 0 },
        undoSnapshotId: null,
      };
      if (changes.length === 0) return { status: "unchanged" as const, ...positionOf(table), ...report };
      if (options.dryRun) return { status: "dry-run" as const, ...positionOf(table), ...report };
      const change = sameRows(run.config, table);
      const summary = { ...change.summary, "scd2.command": "alter" };
      const committed = await commitChange(run, { ...table, metadata }, { ...change, summary });
      return { status: "committed" as const, ...positionOf(committed), ...report };
    });
    return { ...outcome, stages: run.stages() };
  });
}
