import { identityColumns } from "../engine/narrow.ts";
import { nameList, quoteName, quoteText } from "../engine/sql.ts";
import type { History } from "../history/settings.ts";
import type { Field, Schema } from "../iceberg/types.ts";

const EXAMPLE_VALUE_LENGTH = 60;

/** A table's columns under names made of their ids, so that no user's name clashes with a helper column. */
export class Columns {
  readonly all: readonly Field[];
  readonly history: History;
  /** SQL lists. */
  readonly key: string;
  readonly identity: string;
  readonly #names: ReadonlyMap<number, string>;

  constructor(schema: Schema, history: History) {
    this.#names = new Map(schema.fields.map((field) => [field.id, field.name]));
    this.all = schema.fields.map(renamed);
    this.history = {
      ...history,
      key: history.key.map(renamed),
      validFrom: renamed(history.validFrom),
      validTo: renamed(history.validTo),
    };
    this.key = nameList(this.history.key);
    this.identity = nameList(identityColumns(this.history));
  }

  /** A select list that turns these columns from the user's names into ours. */
  renaming(fields: readonly Field[]): string {
    return fields.map((field) => `${quoteName(this.userName(field))} AS ${ownName(field)}`).join(", ");
  }

  userName(field: Field): string {
    return this.#names.get(field.id) ?? field.name;
  }

  /** SQL for text such as `id = 7, eff_from_dt = 2024-01-31`. */
  describe(fields: readonly Field[]): string {
    const parts = fields.map((field) => `${quoteText(`${this.userName(field)} = `)} || ${shown(field.name, field)}`);
    return parts.join(" || ', ' || ");
  }
}

export function ownName(field: Field): string {
  return `f${field.id}`;
}

function renamed(field: Field): Field {
  return { ...field, name: ownName(field) };
}

/** SQL that prints a value for a person. Text is quoted, to tell it from NULL. */
export function shown(value: string, { type }: Field): string {
  // Spark would print no offset.
  const instant = `CAST(CAST(${value} AS TIMESTAMP) AS VARCHAR) || '+00'`;
  const printed = type === "timestamptz" ? instant : `CAST(${value} AS VARCHAR)`;
  const text = type === "string" ? `'''' || ${value} || ''''` : printed;
  const cut = `left(${text}, ${EXAMPLE_VALUE_LENGTH}) || '…'`;
  return `coalesce(if(length(${text}) > ${EXAMPLE_VALUE_LENGTH}, ${cut}, ${text}), 'NULL')`;
}
