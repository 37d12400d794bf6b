// A column that vanishes from a source while another appears has often been renamed.
import type { Table } from "../catalog/table.ts";
import type { Shape } from "../engine/footers.ts";
import { alterCommand, firstIdOf } from "../history/alterations.ts";
import { findColumn } from "../history/settings.ts";
import { currentState } from "../history/state.ts";
import type { Field } from "../iceberg/types.ts";
import { nearest } from "../options/suggest.ts";

/** By like names first, and then in order. */
function paired(missing: readonly Field[], added: readonly Shape[]): [Field, string][] {
  const left = [...new Set(added.map(({ name }) => name))];
  const take = (name: string | undefined): string | undefined => name && left.splice(left.indexOf(name), 1)[0];
  const alike = missing.map(({ name }) => take(nearest(name, left, Math.floor(name.length / 2))));
  return missing.flatMap((field, index): [Field, string][] => {
    const name = alike[index] ?? take(left[0]);
    return name === undefined ? [] : [[field, name]];
  });
}

/** What to do if the `missing` columns are the `added` ones. Neither list is empty. */
export function renameAdvice(table: Table, missing: readonly Field[], added: readonly Shape[]): string {
  const pairs = paired(missing, added);
  const state = currentState(table.metadata) ?? {};
  const hadName = ([field, name]: [Field, string]): boolean =>
    table.metadata.schemas.some(({ fields }) => {
      const former = findColumn(fields, name);
      return former && firstIdOf(state, former) === firstIdOf(state, field);
    });
  const list = pairs.map(([field, name]) => `"${name}" is "${field.name}"`).join(" and ");
  if (pairs.every(hadName)) return `If ${list} by its earlier name, give it today's with AS in --select.`;
  const command = alterCommand(table, "--rename", ...pairs.map(([field, name]) => `${field.name}=${name}`));
  return `If ${list} by a new name, run this first: ${command}`;
}
