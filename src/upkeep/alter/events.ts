// The events table takes its history's new columns. As in a load it commits first, and the history's commit decides.

import type { TableName } from "../../catalog/catalog.ts";
import type { Change } from "../../catalog/commit.ts";
import { formatTableName } from "../../catalog/table-name.ts";
import type { EngineContext } from "../../engine/context.ts";
import { withUploads } from "../../engine/duckdb/uploads.ts";
import { quoteName } from "../../engine/sql.ts";
import { writeTarget } from "../../engine/target.ts";
import { required } from "../../errors.ts";
import { commitEvents, eventFields, eventsLayout, findEventsTable, seenIn } from "../../history/events-table.ts";
import { withoutComputed } from "../../history/settings.ts";
import type { EventsState } from "../../history/state.ts";
import { withLayout } from "../../iceberg/layout.ts";
import { defaultSpec } from "../../iceberg/metadata.ts";
import { planFiles } from "../../iceberg/scan.ts";
import { onLatest } from "../table.ts";
import { type Draft, fieldsOf, historyIn, roleOf } from "./draft.ts";
import { type Holder, rewriteRows } from "./rewrite.ts";

export async function eventsHolder(run: EngineContext, events: EventsState): Promise<Holder> {
  const { metadata, snapshot } = seenIn(await findEventsTable(run, events.table), events);
  return { name: formatTableName(events.table), metadata, files: await planFiles(run.storage, metadata, snapshot) };
}

/** Returns what the history's state must then say. */
export async function alterEvents(
  run: EngineContext,
  name: TableName,
  draft: Draft,
  holder: Holder,
): Promise<EventsState> {
  const events = required(draft.state.events, "events");
  const history = required(historyIn(draft), "a history");
  const carried = withoutComputed(fieldsOf(draft), history).filter((field) => roleOf(draft, field) !== "validity");
  const orderTypes = [events.orderType ?? null, ...(events.laterOrderTypes ?? [])];
  const fields = eventFields(history, carried, orderTypes, events.holds !== undefined);
  const layout = eventsLayout(name, history, fields, defaultSpec(holder.metadata).fields[0]?.transform);

  async function commit(change: Pick<Change, "added" | "removeAll" | "operation">): Promise<EventsState> {
    const snapshotId = await onLatest(run, events.table, (table) => {
      const metadata = withLayout(table.metadata, layout);
      // Another writer may have numbered the same spec otherwise.
      const added = change.added.map((file) => ({ ...file, spec_id: metadata["default-spec-id"] }));
      const whole = { ...change, added, removed: [], summary: { "scd2.command": "alter" } };
      return commitEvents(run, { ...table, metadata }, seenIn(table, events).snapshot, whole);
    });
    return { ...events, snapshotId };
  }
  if (draft.retyped.length === 0) return commit({ added: [], operation: "replace" });

  const kept = fields.marks ? [fields.marks.kept] : [];
  const renumbered = (list: string): string =>
    draft.retyped.reduce((sql, { from, to }) => `replace(${sql}, ',${from.id},', ',${to.id},')`, list);
  const replaced = new Map(kept.map(({ id, name }) => [id, renumbered(quoteName(name))]));
  const target = writeTarget(withLayout(holder.metadata, layout), [fields.moment]);
  return withUploads(run, target.metadata, async (uploads) => {
    const added = await run.stage("rewrite events", (stage) =>
      rewriteRows({ run, stage, uploads }, draft, holder, target, replaced),
    );
    return commit({ added, removeAll: true });
  });
}
