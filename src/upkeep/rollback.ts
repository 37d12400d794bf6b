import { commitMetadata } from "../catalog/commit.ts";
import { positionOf, type Table, type TablePosition } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import { EVENTS_OF } from "../history/events-table.ts";
import { snapshotNamed } from "../history/open.ts";
import { STATE_TAG, stateSnapshot } from "../history/state.ts";
import { readManifestList } from "../iceberg/manifest-list.ts";
import { readManifests } from "../iceberg/manifest-reader.ts";
import { nextTimestamp, withCurrentSnapshot, withTag } from "../iceberg/metadata.ts";
import type { OptionsOf } from "../options/derived.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";
import { withRun } from "../run/with-run.ts";
import { crossesReplace, withColumnsAt, withDefinitionAt } from "./definition.ts";
import { onLatest } from "./table.ts";

export interface RollbackOptions extends OptionsOf<"rollback">, CommonOptions {}

export interface RollbackResult extends TablePosition {
  readonly status: "committed" | "unchanged" | "dry-run";
  /** The snapshot that was current before. Rolling back to it undoes the rollback. */
  readonly fromSnapshotId: string | null;
  readonly toSnapshotId: string;
  /** Whether the move crosses a `copy_init --replace`, so that the columns and table settings go with it. */
  readonly restoresDefinition: boolean;
  /** Whether it crosses a load that added columns, so that those go with it. */
  readonly restoresColumns: boolean;
  readonly stages: readonly StageReport[];
}

/** Makes another snapshot current. The load state follows, and no file is deleted. */
export function rollback(options: RollbackOptions): Promise<RollbackResult> {
  return withRun("rollback", options, async (run) => {
    const name = parseTableName(options.table, run.config.catalog.namespace);
    const outcome = await run.stage("rollback", () =>
      onLatest(run, name, async (table): Promise<Omit<RollbackResult, "stages">> => {
        const { metadata } = table;
        refuseEventsTable(table);
        const target = snapshotNamed(table, options.to);
        const id = target["snapshot-id"];
        const restoresDefinition = crossesReplace(metadata, target);
        const columns = restoresDefinition ? undefined : withColumnsAt(metadata, target);
        const move = {
          fromSnapshotId: positionOf(table).snapshotId,
          toSnapshotId: String(id),
          restoresDefinition,
          restoresColumns: columns !== undefined,
        };
        if (id === metadata["current-snapshot-id"]) return { status: "unchanged", ...positionOf(table), ...move };

        // A snapshot whose manifests cannot be read must not become the table.
        const manifests = await readManifestList(run.storage, target);
        await readManifests(run.storage, metadata, manifests);
        if (options.dryRun) return { status: "dry-run", ...positionOf(table), ...move };

        const defined = restoresDefinition ? withDefinitionAt(metadata, target, manifests) : (columns ?? metadata);
        const moved = withCurrentSnapshot(defined, id, nextTimestamp(metadata));
        const next = withTag(moved, STATE_TAG, stateSnapshot(metadata, target)?.["snapshot-id"]);
        return { status: "committed", ...positionOf(await commitMetadata(run, table, next)), ...move };
      }),
    );
    return { ...outcome, stages: run.stages() };
  });
}

function refuseEventsTable({ name, metadata }: Table): void {
  const history = metadata.properties[EVENTS_OF];
  if (history === undefined) return;
  throw new Scd2Error(
    "usage",
    `${formatTableName(name)} holds the events that ${history} has seen. Roll back ${history}, and they follow it.`,
  );
}
