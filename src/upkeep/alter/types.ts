// --types: what becomes of the schema. `rewrite.ts` converts the rows.
import { sqlType } from "../../engine/types.ts";
import { Scd2Error } from "../../errors.ts";
import { firstIdOf } from "../../history/alterations.ts";
import { canPartitionBy, keyMetrics } from "../../history/partitioning.ts";
import { columnNamed } from "../../history/settings.ts";
import { withLayout } from "../../iceberg/layout.ts";
import { currentSchema, defaultOrder, defaultSpec } from "../../iceberg/metadata.ts";
import { isPromotion } from "../../iceberg/schema.ts";
import type { Field, PrimitiveType, TableMetadata } from "../../iceberg/types.ts";
import { declaredTypes } from "../../sources/hints.ts";
import { convert } from "./convert.ts";
import { type Alteration, type Draft, newId, type Retyped, roleOf, withChanges } from "./draft.ts";

function refusal({ name }: Field, type: PrimitiveType, reason: string): Scd2Error {
  return new Scd2Error("usage", `--types cannot change "${name}" to ${type}: ${reason}`);
}

function refuseType(draft: Draft, field: Field, type: PrimitiveType, keepsPartitioning: boolean): void {
  const role = roleOf(draft, field);
  if (role === "validity") {
    const reason = "the type of the validity columns decided where each version starts and ends.";
    throw refusal(field, type, `${reason} Load the sources anew with copy_init --replace and --types.`);
  }
  if (role === "key" && (type === "float" || type === "double")) {
    throw refusal(field, type, "that cannot identify a row exactly. Give a key an integer, decimal or text type.");
  }
  if (typeof field.type !== "string" || !convert("x", field.type, type, "UTC")) {
    const from = typeof field.type === "string" ? field.type : field.type.type;
    throw refusal(field, type, `no ${from} is exactly one. Load the values into a new column with --select.`);
  }
  const terms = defaultSpec(draft.metadata).fields.filter((each) => each["source-id"] === field.id);
  const fits = terms.every(({ transform }) => canPartitionBy({ transform, source: { ...field, type } }));
  if (keepsPartitioning && !fits && !isPromotion(field.type, type)) {
    throw refusal(field, type, "the table is partitioned by it. Give another --partitioning in the same command.");
  }
}

/** The layout on the new ids. A partition field of a new id is a new field. */
function withFields(draft: Draft, fields: readonly Field[]): TableMetadata {
  const { metadata } = draft;
  const [schema, spec, order] = [currentSchema(metadata), defaultSpec(metadata), defaultOrder(metadata)];
  const moved = <T extends { readonly "source-id": number }>(terms: readonly T[]): T[] =>
    terms.map((term) => ({ ...term, "source-id": newId(draft, term["source-id"]) }));
  const identifiers = schema["identifier-field-ids"]?.map((id) => newId(draft, id));
  const keys = draft.retyped
    .filter(({ from }) => draft.history?.key.some(({ id }) => id === from.id))
    .map(({ to }) => to);
  return withLayout(metadata, {
    schema: { ...schema, fields, ...(identifiers && { "identifier-field-ids": identifiers }) },
    spec: { ...spec, fields: moved(spec.fields) },
    sortOrder: { ...order, fields: moved(order.fields) },
    properties: { ...keyMetrics({ fields }, keys), ...metadata.properties },
  });
}

/** A column that is given the type it has is no longer one whose type was only inferred. */
export function changeTypes(draft: Draft, given: Readonly<Record<string, string>>, keepsPartitioning: boolean): Draft {
  const { metadata, state } = draft;
  const stored = currentSchema(metadata).fields;
  const wanted = new Map([...declaredTypes(given)].map(([name, type]) => [columnNamed(stored, name, "--types"), type]));
  const [retyped, changes, lasting]: [Retyped[], Alteration[], string[]] = [[], [], []];

  const fields = stored.map((field) => {
    const type = wanted.get(field);
    if (type === undefined) return field;
    const { id, name, required, doc } = field;
    const isSame = sqlType(field.type) === sqlType(type) && !String(field.type).startsWith("fixed");
    if (isSame && state.inferred?.includes(id))
      changes.push({ kind: "types", name, from: `inferred ${type}`, to: type });
    if (isSame) return field;
    refuseType(draft, field, type, keepsPartitioning);
    changes.push({ kind: "types", name, from: String(field.type), to: type });
    if (isPromotion(field.type, type)) {
      lasting.push(`"${name}" stays ${type}, since Iceberg narrows no type in place.`);
      return { ...field, type };
    }
    const to = { id: metadata["last-column-id"] + retyped.length + 1, name, required, type, ...(doc && { doc }) };
    retyped.push({ from: field, to });
    return to;
  });
  if (changes.length === 0) return draft;

  const next = { ...draft, retyped };
  const inferred = state.inferred?.filter((id) => [...wanted.keys()].every((field) => field.id !== id));
  const firstIds = {
    ...state.firstIds,
    ...Object.fromEntries(retyped.map(({ from, to }) => [to.id, firstIdOf(state, from)])),
  };
  return withChanges(
    next,
    {
      metadata: withFields(next, fields),
      state: {
        ...state,
        untracked: state.untracked?.map((id) => newId(next, id)).sort((a, b) => a - b),
        inferred: inferred?.length ? inferred : undefined,
        ...(retyped.length > 0 && { firstIds }),
      },
      lasting: [...draft.lasting, ...lasting],
    },
    changes,
  );
}
