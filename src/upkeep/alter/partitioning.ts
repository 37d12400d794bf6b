// --partitioning. New files take it at once, and `maintain` moves the others.
import { sumOf } from "../../collections.ts";
import { Scd2Error } from "../../errors.ts";
import { closedByYear } from "../../history/advice.ts";
import { isLaidOutByAlter } from "../../history/alterations.ts";
import {
  formatPartitioning,
  grainFor,
  type PartitionTerm,
  parsePartitioning,
  partitionFieldsOf,
  yearlyTurnover,
} from "../../history/partitioning.ts";
import { withLayout } from "../../iceberg/layout.ts";
import { currentSchema, defaultOrder, defaultSpec } from "../../iceberg/metadata.ts";
import { nestedFields } from "../../iceberg/schema.ts";
import type { ScanFile, TableMetadata } from "../../iceberg/types.ts";
import { type Draft, fieldsOf, historyIn, withChanges } from "./draft.ts";

function autoTerms(draft: Draft, live: readonly ScanFile[]): PartitionTerm[] {
  const history = historyIn(draft);
  if (!history)
    throw new Scd2Error("usage", "--partitioning auto is for a history. Give none, or terms such as year(day).");
  const files = live.map(({ file }) => file);
  const rows = sumOf(files, (file) => file.record_count);
  const perYear = yearlyTurnover(closedByYear(draft.metadata, history, files), rows);
  return [{ transform: grainFor(perYear, currentSchema(draft.metadata)), source: history.validTo }];
}

function partitioningOf(metadata: TableMetadata): string {
  const fields = nestedFields(currentSchema(metadata));
  return formatPartitioning(
    defaultSpec(metadata).fields.flatMap(({ "source-id": id, transform }) =>
      fields.filter((field) => field.id === id).map((source) => ({ transform, source })),
    ),
  );
}

/** The partitioning that the table has is a change too, if another engine chose it and left files in an older one. */
export function repartition(draft: Draft, text: string | undefined, files: readonly ScanFile[]): Draft {
  if (text === undefined) return draft;
  const fields = fieldsOf(draft);
  const terms = text.trim().toLowerCase() === "auto" ? autoTerms(draft, files) : parsePartitioning(text, fields);
  const metadata = withLayout(draft.metadata, {
    schema: currentSchema(draft.metadata),
    spec: { ...defaultSpec(draft.metadata), fields: partitionFieldsOf(terms, fields) },
    sortOrder: defaultOrder(draft.metadata),
    properties: {},
  });
  const [from, to] = [partitioningOf(draft.metadata), partitioningOf(metadata)];
  const hasStrays = files.some(({ file }) => file.spec_id !== draft.metadata["default-spec-id"]);
  if (from === to && (!hasStrays || isLaidOutByAlter(draft.metadata))) return draft;
  return withChanges(draft, { metadata }, [{ kind: "partitioning", name: null, from, to }]);
}
