// What a table's metadata file says of it: columns, settings, layout and load state.
import { positionOf, type Table } from "../../catalog/table.ts";
import { formatTableName } from "../../catalog/table-name.ts";
import { tableMode } from "../../engine/mode.ts";
import { targetFileBytes } from "../../engine/target.ts";
import { EVENTS_OF } from "../../history/events-table.ts";
import { kindOf } from "../../history/open.ts";
import { formatPartitioning } from "../../history/partitioning.ts";
import { formatOpenEnd, type History } from "../../history/settings.ts";
import { currentState, type LoadState } from "../../history/state.ts";
import { formatTime } from "../../history/time.ts";
import { currentSchema, currentSnapshot, defaultOrder, defaultSpec } from "../../iceberg/metadata.ts";
import { nestedFields } from "../../iceberg/schema.ts";
import type { Field, IcebergType, TableMetadata } from "../../iceberg/types.ts";
import { masked, maskedProperty } from "./masks.ts";
import type { Description } from "./types.ts";

export function definitionOf(
  table: Table,
  history: History | undefined,
  secrets: readonly string[],
): Omit<Description, "rows" | "files" | "upkeep"> {
  const { metadata } = table;
  const { properties } = metadata;
  const { fields } = currentSchema(metadata);
  const snapshot = currentSnapshot(metadata);
  const state = currentState(metadata);
  return {
    ...positionOf(table),
    kind: kindOf(properties),
    eventsOf: properties[EVENTS_OF] ?? null,
    location: metadata.location,
    formatVersion: metadata["format-version"],
    committedAt: snapshot ? new Date(snapshot["timestamp-ms"]).toISOString() : null,
    columns: fields.map(({ name, type, required, doc }) => ({
      name,
      type: typeText(type),
      required,
      doc: doc ? masked(doc, secrets) : null,
    })),
    history: history
      ? settingsOf(
          history,
          fields.filter(({ id }) => state?.untracked?.includes(id)),
        )
      : null,
    layout: layoutOf(metadata),
    properties: Object.fromEntries(
      Object.entries(properties)
        .sort(([a], [b]) => (a < b ? -1 : 1))
        .map(([key, value]) => [key, maskedProperty(key, value, secrets)]),
    ),
    state: state ? stateOf(state) : null,
    snapshots: metadata.snapshots.length,
  };
}

function typeText(type: IcebergType): string {
  if (typeof type === "string") return type;
  if (type.type === "list") return `list<${typeText(type.element)}>`;
  if (type.type === "map") return `map<${typeText(type.key)}, ${typeText(type.value)}>`;
  return `struct<${type.fields.map((field) => `${field.name}: ${typeText(field.type)}`).join(", ")}>`;
}

function settingsOf(history: History, untracked: readonly Field[]): Description["history"] {
  return {
    key: history.key.map(({ name }) => name),
    validFrom: history.validFrom.name,
    validTo: history.validTo.name,
    openEnd: formatOpenEnd(history),
    endBound: history.endBound,
    timeZone: history.timeZone,
    untracked: untracked.map(({ name }) => name),
    currentFlag: history.currentFlag?.name ?? null,
    surrogateKey: history.surrogateKey?.name ?? null,
  };
}

function layoutOf(metadata: TableMetadata): Description["layout"] {
  const fields = nestedFields(currentSchema(metadata));
  const termOf = ({ "source-id": id, transform }: { "source-id": number; transform: string }): string[] =>
    fields
      .filter((field) => field.id === id && transform !== "void")
      .map((source) => formatPartitioning([{ transform, source }]));
  return {
    partitioning: defaultSpec(metadata).fields.flatMap(termOf).join(",") || "none",
    sortOrder: defaultOrder(metadata).fields.flatMap((field) =>
      termOf(field).map((term) => (field.direction === "desc" ? `${term} desc` : term)),
    ),
    mode: tableMode(metadata),
    targetFileBytes: targetFileBytes(metadata),
  };
}

function stateOf({ inputs, snapshotAt, events, marks = {}, periods = {} }: LoadState): Description["state"] {
  return {
    inputs: inputs.length,
    snapshotAt: snapshotAt ?? null,
    events: events
      ? { table: formatTableName(events.table), latest: events.latest ?? null, feed: events.log?.feed ?? null }
      : null,
    marks: Object.entries(marks).map(([pull, { column, value }]) => ({ pull, column, value })),
    periods: Object.values(periods)
      .flat()
      .sort((a, b) => a.first - b.first)
      .map(({ first, last }) => ({ start: formatTime(first, "date"), end: formatTime(last, "date") })),
  };
}
