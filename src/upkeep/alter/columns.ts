// --drop-column, --rename and --untracked.
import { RESERVED_PREFIX } from "../../engine/sql.ts";
import { Scd2Error } from "../../errors.ts";
import { columnNamed, findColumn } from "../../history/settings.ts";
import { withLayout } from "../../iceberg/layout.ts";
import { currentSchema, defaultOrder, defaultSpec, specById } from "../../iceberg/metadata.ts";
import { METRICS_COLUMN_PREFIX } from "../../iceberg/properties.ts";
import { nestedFields } from "../../iceberg/schema.ts";
import type { Field, PartitionSpec, ScanFile, TableMetadata } from "../../iceberg/types.ts";
import { isDropped } from "../../sources/hints.ts";
import { type Draft, fieldsOf, roleOf, withChanges } from "./draft.ts";

/** The exact spelling comes first, so that one of two columns that differ only in case can be named. */
function find(fields: readonly Field[], name: string): Field | undefined {
  return fields.find((field) => field.name === name) ?? findColumn(fields, name);
}

function formerFields({ schemas }: TableMetadata, name: string): Field[] {
  return schemas.flatMap(({ fields }) => findColumn(fields, name) ?? []);
}

function idsIn(field: Field): number[] {
  return [field, ...nestedFields(field.type)].map(({ id }) => id);
}

function refuseDrop(draft: Draft, field: Field, files: readonly ScanFile[]): void {
  const { metadata } = draft;
  const refuse = (reason: string): never => {
    throw new Scd2Error("usage", `--drop-column names "${field.name}", ${reason}`);
  };
  const role = roleOf(draft, field);
  if (role) refuse(`a ${role} column, which a history cannot do without. Take it out.`);
  const usesIt = (spec: PartitionSpec): boolean => spec.fields.some((each) => idsIn(field).includes(each["source-id"]));
  if (usesIt(defaultSpec(metadata))) {
    refuse("by which the table is partitioned. First give it another --partitioning, and run maintain.");
  }
  if ([...new Set(files.map(({ file }) => file.spec_id))].some((id) => usesIt(specById(metadata, id)))) {
    refuse("by which older files are partitioned. First move them: run alter with --partitioning, then maintain.");
  }
  // Other engines look for such a column among today's.
  const deletesBy = files.flatMap(({ equalityDeletes = [] }) =>
    equalityDeletes.flatMap(({ file }) => file.equality_ids ?? []),
  );
  if (idsIn(field).some((id) => deletesBy.includes(id)))
    refuse("by which equality deletes find their rows. Run maintain first.");
}

/** A column that is gone already is passed over, so that the command can be run again. */
export function dropColumns(draft: Draft, names: readonly string[], files: readonly ScanFile[]): Draft {
  const { metadata, state } = draft;
  const schema = currentSchema(metadata);
  const gone = (name: string): boolean =>
    formerFields(metadata, name).length > 0 &&
    formerFields(metadata, name).every(({ id }) => schema.fields.every((field) => field.id !== id));
  const named = names.filter((name) => !gone(name));
  const dropped = [
    ...new Set(named.map((name) => find(schema.fields, name) ?? columnNamed(schema.fields, name, "--drop-column"))),
  ];
  if (dropped.length === 0) return draft;
  for (const field of dropped) refuseDrop(draft, field, files);
  const fields = schema.fields.filter((field) => !dropped.includes(field));
  if (fields.length === 0) throw new Scd2Error("usage", "--drop-column names every column. Keep one, or use drop.");

  const ids = dropped.flatMap(idsIn);
  const order = defaultOrder(metadata);
  // Files are still sorted by the terms before the first that is lost.
  const cut = order.fields.findIndex((term) => ids.includes(term["source-id"]));
  const sortOrder = cut < 0 ? order : { ...order, fields: order.fields.slice(0, cut) };
  const without = (list?: readonly number[]): number[] | undefined => list?.filter((id) => !ids.includes(id));
  return withChanges(
    draft,
    {
      metadata: withLayout(metadata, {
        schema: { ...schema, fields },
        spec: defaultSpec(metadata),
        sortOrder,
        properties: {},
      }),
      state: { ...state, untracked: without(state.untracked), inferred: without(state.inferred) },
    },
    dropped.map(({ name }) => ({ kind: "drop-column", name, from: null, to: null })),
  );
}

function refuseName(name: string, others: readonly Field[]): void {
  if (!/^[^\p{Cc}]+$/u.test(name) || name.toLowerCase().startsWith(RESERVED_PREFIX) || isDropped(name)) {
    throw new Scd2Error(
      "usage",
      `--rename gives the name ${JSON.stringify(name)}, which no column can have. Give another.`,
    );
  }
  if (!findColumn(others, name)) return;
  throw new Scd2Error(
    "usage",
    `--rename would leave two columns named "${name}", in any letter case. Rename or drop the other in the same command.`,
  );
}

/** The metrics properties go by name, and those of nested fields by path. */
function withMetricsRenamed(
  { properties }: TableMetadata,
  names: ReadonlyMap<Field, string>,
): TableMetadata["properties"] {
  const longestFirst = [...names].sort(([a], [b]) => b.name.length - a.name.length);
  return Object.fromEntries(
    Object.entries(properties).map(([key, value]) => {
      const [field, name] =
        longestFirst.find(([each]) => `${key}.`.startsWith(`${METRICS_COLUMN_PREFIX}${each.name}.`)) ?? [];
      const path = field && name + key.slice(METRICS_COLUMN_PREFIX.length + field.name.length);
      return [path === undefined ? key : METRICS_COLUMN_PREFIX + path, value];
    }),
  );
}

/** All at once, so that names may swap or form a chain. One that is done already is passed over. */
export function renameColumns(draft: Draft, given: Readonly<Record<string, string>>): Draft {
  const { metadata } = draft;
  const schema = currentSchema(metadata);
  const renamed = new Map<Field, string>();
  for (const [old, name] of Object.entries(given)) {
    const found = find(schema.fields, old);
    if (!found && formerFields(metadata, old).some(({ id }) => id === find(schema.fields, String(name))?.id)) continue;
    const field = found ?? columnNamed(schema.fields, old, "--rename");
    if (renamed.has(field)) throw new Scd2Error("usage", `--rename names "${field.name}" twice. Give it one new name.`);
    if (name !== field.name) renamed.set(field, String(name ?? ""));
  }
  if (renamed.size === 0) return draft;
  const names = new Map(schema.fields.map((field) => [field, renamed.get(field) ?? field.name]));
  const fields = [...names].map(([field, name]) => ({ ...field, name }));
  for (const [{ id }, name] of renamed)
    refuseName(
      name,
      fields.filter((field) => field.id !== id),
    );
  const layout = {
    schema: { ...schema, fields },
    spec: defaultSpec(metadata),
    sortOrder: defaultOrder(metadata),
    properties: {},
  };
  return withChanges(
    draft,
    { metadata: withLayout({ ...metadata, properties: withMetricsRenamed(metadata, names) }, layout) },
    [...renamed].map(([{ name: from }, to]) => ({ kind: "rename", name: null, from, to })),
  );
}

export function setUntracked(draft: Draft, names: readonly string[] | undefined): Draft {
  if (names === undefined) return draft;
  const fields = fieldsOf(draft);
  const named = new Set(names.map((name) => columnNamed(fields, name, "--untracked")));
  const fixed = [...named].find((field) => roleOf(draft, field));
  if (fixed) throw new Scd2Error("usage", `--untracked names "${fixed.name}", a key or validity column. Take it out.`);
  const untracked = [...named].map(({ id }) => id).sort((a, b) => a - b);
  const namesOf = (ids: readonly number[] = []): string | null =>
    fields.flatMap(({ id, name }) => (ids.includes(id) ? name : [])).join(",") || null;
  const [from, to] = [namesOf(draft.state.untracked), namesOf(untracked)];
  if (from === to) return draft;
  return withChanges(draft, { state: { ...draft.state, untracked } }, [{ kind: "untracked", name: null, from, to }]);
}
