import { commitChange, retryOnConflict } from "../catalog/commit.ts";
import type { Table } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import type { Kept } from "../engine/engine.ts";
import { quoteName } from "../engine/sql.ts";
import { literal, sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import { carrying } from "../history/state.ts";
import { currentSchema, currentSnapshot, defaultSpec } from "../iceberg/metadata.ts";
import { timeTransform } from "../iceberg/partition.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { DataFile, TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { Storage } from "../storage/storage.ts";
import { martState, withBuilt } from "./built.ts";
import type { Mart } from "./definition.ts";
import { asMartTable, type Destination, firstState, periodField } from "./layout.ts";
import { type Days, formatDay } from "./periods.ts";

export interface Replacement {
  readonly mart: Mart;
  readonly period: Days;
  /** Facts are still to come in a period that is not. */
  readonly isOver: boolean;
  readonly destination: Destination;
  /** The destination on a later state of the table. */
  destinationIn(existing: TableMetadata | undefined): Destination;
}

/** Equal for layouts that can hold the same files. */
function fileLayout(metadata: TableMetadata): string {
  const columns = currentSchema(metadata).fields.map(({ id, name, type }) => [id, name, sqlType(type)]);
  return JSON.stringify([columns, metadata["default-spec-id"], defaultSpec(metadata).fields.map((f) => f.transform)]);
}

/** The period's data files, and the delete files that another engine wrote for them. */
async function filesOf(storage: Storage, metadata: TableMetadata, { mart, period }: Replacement): Promise<DataFile[]> {
  const filter = { fieldId: periodField(metadata, mart).id, min: period.first, max: period.last };
  const planned = await planFiles(storage, metadata, currentSnapshot(metadata), [filter]);
  const files = new Map(planned.flatMap(({ file, deletes }) => [file, ...deletes]).map((f) => [f.file_path, f]));
  const foreign = [...files.values()].find((file) => file.spec_id !== metadata["default-spec-id"]);
  if (!foreign) return [...files.values()];
  throw new Scd2Error(
    "refused",
    `The file ${foreign.file_path} is partitioned otherwise than the mart, and may hold other periods too. ` +
      "Rewrite it with the engine that wrote it.",
  );
}

/** The rows do not depend on the table, so after a lost race only the commit is made again. */
export function commitPeriod(run: Run, replacement: Replacement, added: readonly DataFile[]): Promise<Table> {
  const { mart, period, destination } = replacement;
  return run.stage("commit", () =>
    retryOnConflict(run, mart.table, async (found) => {
      const existing = await asMartTable(run.storage, mart, found);
      const { metadata, replaces } = replacement.destinationIn(existing?.metadata);
      if (fileLayout(metadata) !== fileLayout(destination.metadata)) {
        throw new Scd2Error(
          "service",
          `The columns of ${formatTableName(mart.table)} changed while the period was computed. Run the command again.`,
        );
      }
      const state = (replaces ? undefined : martState(metadata)) ?? firstState(metadata, mart);
      const { summary, tag } = carrying(replacement.isOver ? withBuilt(state, mart, period) : state);
      const table = { ...existing, name: mart.table, metadata, metadataLocation: existing?.metadataLocation };
      return commitChange(run, table, {
        added,
        removed: replaces ? [] : await filesOf(run.storage, metadata, replacement),
        removeAll: replaces,
        tag,
        summary: { ...summary, "scd2.command": "mart", "scd2.source": `period ${formatDay(period.last)}` },
      });
    }),
  );
}

/** Writes the groups as data files, and puts those in the place of the period's, in one snapshot. */
export async function storePeriod(run: Run, replacement: Replacement, groups: Kept, count: number): Promise<Table> {
  if (count === 0) return commitPeriod(run, replacement, []);
  const { mart, period, destination } = replacement;
  const { metadata } = destination;
  const columns = currentSchema(metadata).fields.map(({ id, name, type }) => {
    const isPeriod = id === periodField(metadata, mart).id;
    const value = isPeriod ? literal("date", period.last) : `CAST(${quoteName(name)} AS ${sqlType(type)})`;
    return `${value} AS ${quoteName(name)}`;
  });
  const select = `SELECT ${columns.join(", ")} FROM ${groups.name}`;
  const value = required(timeTransform(mart.period, "date", period.last), "the period's partition");
  const partition = { spec_id: metadata["default-spec-id"], partition: [value], rows: count };
  const table = { name: mart.table, metadata, metadataLocation: undefined };
  const withFiles = await run.engine.writeTable(table, select, partition);
  return withFiles((files) => commitPeriod(run, replacement, files));
}
