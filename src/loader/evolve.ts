import type { Table } from "../catalog/table.ts";
import { refuseCaseTwins } from "../engine/case-twins.ts";
import type { Shape } from "../engine/footers.ts";
import { decimalOf, MAX_PRECISION } from "../engine/types.ts";
import { Scd2Error } from "../errors.ts";
import { fieldNumbering } from "../history/field-ids.ts";
import { withSchema } from "../history/partitioning.ts";
import { findColumn, storedComputed } from "../history/settings.ts";
import { currentSchema } from "../iceberg/metadata.ts";
import type { Field, IcebergType, PrimitiveType } from "../iceberg/types.ts";
import { nearest } from "../options/suggest.ts";
import type { Run } from "../run/run.ts";
import { fieldsOf, knownType, newFields, sourceColumns, storedColumns } from "../sources/infer.ts";
import type { Source } from "../sources/open.ts";
import { type LoadOptions, unstoredColumns } from "./options.ts";
import { renameAdvice } from "./renames.ts";

/** The stored type, as far widened toward the source's as Iceberg allows. What still does not fit is refused later. */
export function widened(stored: PrimitiveType, source: PrimitiveType | undefined): PrimitiveType {
  if ((stored === "int" && source === "long") || (stored === "float" && source === "double")) return source;
  const [narrow, wide] = [decimalOf(stored), decimalOf(source ?? "")];
  if (!narrow || !wide) return stored;
  const precision = Math.min(MAX_PRECISION, wide.precision - wide.scale + narrow.scale);
  return precision > narrow.precision ? `decimal(${precision}, ${narrow.scale})` : stored;
}

/** A slip in `--drop` would store what it was to keep out, and one in `--types` would fix a wrong type for good. */
function refuseMisspelt(source: Source, added: readonly Shape[], { drop = [], types = {} }: LoadOptions): void {
  const names = added.map(({ name }) => name.toLowerCase());
  for (const [flag, given] of Object.entries({ "--drop": drop, "--types": Object.keys(types) })) {
    const known = [...sourceColumns(source), ...((flag === "--types" && source.unselected) || [])];
    for (const name of given) {
      const meant = nearest(name, names, Math.floor(name.length / 3));
      if (meant === undefined || findColumn(known, name)) continue;
      throw new Scd2Error(
        "usage",
        `${flag} names "${name}", which the source lacks, and the table would gain "${meant}". ` +
          `Correct the name, or take it out of ${flag}.`,
      );
    }
  }
}

/** A load that may lack columns goes on. */
function suggestRename(
  run: Run,
  table: Table,
  source: Source,
  { expected, added }: { expected: readonly Field[]; added: readonly Shape[] },
  { fillMissing, keepPrevious }: LoadOptions,
): void {
  const missing = expected.filter(({ name }) => !findColumn(sourceColumns(source), name));
  if (missing.length === 0 || added.length === 0) return;
  const list = (named: readonly { name: string }[]): string =>
    [...new Set(named.map(({ name }) => `"${name}"`))].join(", ");
  const found = `The source ${source.location} lacks the table's ${list(missing)}, and has ${list(added)} instead.`;
  const advice = renameAdvice(table, missing, added);
  if (!fillMissing && keepPrevious === undefined) {
    throw new Scd2Error("refused", `${found} Correct the source, or store NULL there with --fill-missing. ${advice}`);
  }
  run.notice(`${found} They stay different columns, unless this load is rolled back. ${advice}`);
}

/**
 * The table with the source's new columns added and its wider types taken, not yet committed. The same if it has none.
 * `expected` are the columns that the source should have.
 */
export function evolve(
  run: Run,
  table: Table,
  source: Source,
  expected: readonly Field[],
  options: LoadOptions,
): Table {
  const { metadata } = table;
  const schema = currentSchema(metadata);
  refuseCaseTwins(schema.fields);
  const numbered = fieldNumbering(metadata);
  const changes: string[] = [];

  function evolveType(type: IcebergType, shapes: readonly Shape[], path: string): IcebergType {
    if (typeof type === "string") {
      const wide = shapes.reduce((widest: PrimitiveType, shape) => widened(widest, knownType(shape)), type);
      if (wide !== type) changes.push(`"${path}" widens from ${type} to ${wide}`);
      return wide;
    }
    if (type.type === "list") {
      const elements = shapes.flatMap((shape) => (shape.kind === "list" ? [shape.element] : []));
      return { ...type, element: evolveType(type.element, elements, `${path}.element`) };
    }
    if (type.type === "map") {
      const values = shapes.flatMap((shape) => (shape.kind === "map" ? [shape.value] : []));
      return { ...type, value: evolveType(type.value, values, `${path}.value`) };
    }
    const members = shapes.flatMap((shape) => (shape.kind === "struct" ? shape.fields : []));
    return { ...type, fields: evolveFields(type.fields, members, `${path}.`, fieldsOf) };
  }

  function evolveFields(
    fields: readonly Field[],
    columns: readonly Shape[],
    prefix: string,
    infer: (columns: readonly Shape[]) => Field[],
  ): Field[] {
    const kept = fields.map((field) => {
      const shapes = columns.filter((column) => findColumn([field], column.name));
      return { ...field, type: evolveType(field.type, shapes, prefix + field.name) };
    });
    const added = numbered(infer(columns.filter(({ name }) => !findColumn(fields, name))));
    changes.push(
      ...added.map(({ name, type }) => `"${prefix}${name}" is new, as ${typeof type === "string" ? type : type.type}`),
    );
    return [...kept, ...added];
  }

  const computed = Object.values(storedComputed(schema, metadata.properties));
  const columns = storedColumns(source, [...unstoredColumns(options), ...computed]);
  const fields = evolveFields(schema.fields, columns, "", (added) => {
    refuseMisspelt(source, added, options);
    suggestRename(run, table, source, { expected, added }, options);
    return newFields(added, options.types);
  });
  if (changes.length === 0) return table;
  run.notice(`The columns change with this load: ${changes.join("; ")}.`);
  return { ...table, metadata: withSchema(metadata, { ...schema, fields }) };
}
