// The rows of Delta Lake's `table_changes`, saved as files.

import type { RawRelation } from "../../../engine/files.ts";
import { quoteName } from "../../../engine/sql.ts";
import { required, Scd2Error } from "../../../errors.ts";
import { findColumn } from "../../../history/settings.ts";
import type { Run } from "../../../run/run.ts";
import { type SourceHints, sameName } from "../../hints.ts";
import { openInput } from "../../input.ts";
import type { SourceListing } from "../../list.ts";
import type { Source } from "../../source.ts";
import { CHANGE_TIME, OPERATION, OPERATIONS, POSITIONS, TRANSACTION } from "../changes.ts";
import { added, decoded, type RecordRule, refuseRecords } from "../flat.ts";

const [TYPE, VERSION, TIME] = ["_change_type", "_commit_version", "_commit_timestamp"];
const COLUMNS = [TYPE, VERSION, TIME];

/**
 * A commit takes rows out and puts rows in, in no order among its records. So a pre-image is a delete that comes first:
 * its post-image cancels it, unless the update changed the key.
 */
const REMOVES = `${TYPE} IN ('delete', 'update_preimage')`;

function refuseOptions({ options = {} }: SourceHints): void {
  const { time = CHANGE_TIME, keepPrevious, unchangedMarker } = options;
  if (time !== CHANGE_TIME && !sameName(time, TIME)) {
    throw new Scd2Error(
      "usage",
      `Delta's changes are dated by ${TIME}: a deleted row's own columns do not say when it went. Take out --time.`,
    );
  }
  if ((keepPrevious ?? unchangedMarker) === undefined) return;
  throw new Scd2Error("usage", "Delta's changes are whole rows. Take out --keep-previous and --unchanged-marker.");
}

/** An export with no rows may have no columns either. */
function complete(relation: RawRelation, isEmpty: boolean): RawRelation {
  const missing = COLUMNS.filter((name) => !findColumn(relation.columns, name));
  if (missing.length === 0) return relation;
  if (isEmpty) {
    const nulls = missing.map((name) => added(name, "VARCHAR", "NULL"));
    return decoded(relation, [], nulls);
  }
  throw new Scd2Error(
    "refused",
    `The file ${relation.location} lacks ${missing.join(", ")}, so it is not Delta's change feed. Save the rows of ` +
      "table_changes() or readChangeFeed with all their columns. The files in _change_data are only a part of them.",
  );
}

function rules({ dialect }: RawRelation): RecordRule[] {
  return [
    {
      broken: `(CAST(${TYPE} AS VARCHAR) IN ('insert', 'delete', 'update_preimage', 'update_postimage')) IS NOT TRUE`,
      value: TYPE,
      problem: (value) =>
        `has the ${TYPE} ${value}, in place of insert, delete, update_preimage or update_postimage. Export it again.`,
    },
    {
      broken: `(${dialect.matches(`CAST(${VERSION} AS VARCHAR)`, "[0-9]{1,18}")}) IS NOT TRUE`,
      value: VERSION,
      problem: (value) => `has the ${VERSION} ${value}, which is no whole number. Export it again.`,
    },
    { broken: `${TIME} IS NULL`, value: TIME, problem: () => `has no ${TIME}. Export it again.` },
  ];
}

export async function openDelta(run: Run, listing: SourceListing, hints: SourceHints): Promise<Source> {
  refuseOptions(hints);
  const { time = CHANGE_TIME, drop = [] } = hints.options ?? {};
  const options = { ...hints.options, time: TIME, drop: [...drop, ...COLUMNS] };
  const source = await openInput(run, listing, { ...hints, options });
  const relations = source.relations.map((relation) => complete(relation, source.rows === 0));
  for (const relation of relations) await refuseRecords(run.engine, source, relation, rules(relation));
  const places = [VERSION, `CASE WHEN ${REMOVES} THEN 0 ELSE 1 END`];
  const operation = `CASE WHEN ${REMOVES} THEN '${OPERATIONS.delete}' ELSE '${OPERATIONS.write}' END`;
  return {
    ...source,
    relations: relations.map((relation) =>
      decoded(relation, COLUMNS, [
        added(OPERATION, "VARCHAR", operation),
        [{ ...required(findColumn(relation.columns, TIME), TIME), name: time }, quoteName(TIME)],
        ...places.map((sql, part) => added(required(POSITIONS[part], "a position"), "BIGINT", sql)),
        added(TRANSACTION, "BIGINT", VERSION),
      ]),
    ),
  };
}
