import type { Table } from "../catalog/table.ts";
import { laidOut } from "../catalog/table.ts";
import { withFieldIds } from "../history/field-ids.ts";
import { keyMetrics, keyOrder, type PartitionTerm, partitionFieldsOf } from "../history/partitioning.ts";
import { defineHistory, FIELD_IDS, formatOpenEnd, type History, historyProperties } from "../history/settings.ts";
import type { TableLayout } from "../iceberg/layout.ts";
import type { Schema } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { newFields, storedColumns } from "../sources/infer.ts";
import type { Source } from "../sources/open.ts";
import { selectSource } from "../sources/typed.ts";
import { choosePartitioning } from "./choose-partitioning.ts";
import { findOpenEnd, unclaimedOpenEnd, withValidityAdded, withValidityType } from "./infer-validity.ts";
import { type LoadOptions, unstoredColumns } from "./options.ts";
import type { Request } from "./request.ts";

function layoutOf(schema: Schema, history: History, options: LoadOptions, terms: PartitionTerm[]): TableLayout {
  return {
    schema,
    spec: { "spec-id": 0, fields: partitionFieldsOf(terms, schema.fields) },
    sortOrder: keyOrder(history),
    properties: {
      ...historyProperties(history),
      ...keyMetrics(schema, [...history.key, history.validTo, history.validFrom]),
      ...(options.mode && { "write.merge.mode": options.mode }),
    },
  };
}

/** A table for this source, without a new snapshot. */
export async function defineTable(
  run: Run,
  { name, options }: Request,
  source: Source,
  found: Table | undefined,
): Promise<{ table: Table; history: History }> {
  const existing = found?.metadata;
  const { engine } = run;
  const hasValidity = (options.kind ?? "versions") === "versions";
  const carried = newFields(storedColumns(source, unstoredColumns(options)), options.types);
  const withValidity = hasValidity ? withValidityType : withValidityAdded;
  const fields = withFieldIds(await withValidity(engine, source, carried, options), existing);
  const schema: Schema = { type: "struct", "schema-id": 0, fields };
  let history = defineHistory(schema, options, run.config.openDt);
  if (hasValidity && options.openEnd === undefined) {
    const select = selectSource(source, {
      ...options,
      fields,
      nullIfMissing: options.fillMissing,
      // Among instants, a marker without an offset is in UTC.
      timeZone: history.timeType === "timestamptz" ? "UTC" : history.timeZone,
    });
    const openEnd = await findOpenEnd(engine, select, history);
    if (openEnd !== undefined) {
      history = { ...history, openEnd };
      run.notice(`The open end is ${formatOpenEnd(history)}, as found in the data.`);
    } else {
      const end = await unclaimedOpenEnd(engine, select, history);
      if (end) run.notice(`Versions that end at ${end} count as closed. If they are open, give --open-end ${end}.`);
    }
  }
  const layout = layoutOf(
    schema,
    history,
    options,
    await choosePartitioning(run, { source, options, schema, history }, existing),
  );
  for (const [property, value] of Object.entries(historyProperties(history))) {
    const before = existing?.properties[property] ?? value;
    if (before !== value && property !== FIELD_IDS) run.notice(`${property} changes from ${before} to ${value}.`);
  }
  return { table: laidOut(run.config.catalog.warehouse, name, found, layout), history };
}
