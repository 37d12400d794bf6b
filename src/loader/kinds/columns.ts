import type { Dialect } from "../../engine/dialect.ts";
import { keyNames, namedKeys } from "../../engine/narrow.ts";
import { grouping } from "../../engine/session.ts";
import { quoteName, quoteText, RESERVED_PREFIX } from "../../engine/sql.ts";
import { literal, sqlType } from "../../engine/types.ts";
import { required } from "../../errors.ts";
import type { OrderColumn } from "../../history/events-table.ts";
import { type History, withoutComputed } from "../../history/settings.ts";
import type { Field, Schema } from "../../iceberg/types.ts";

/** Marks the rows of a derived increment that remove their version. */
export const REMOVES = `${RESERVED_PREFIX}removes`;

/** SQL for a value. */
type Side = (alias: string, field: Field) => string;

export interface Column {
  readonly field: Field;
  readonly alias: string;
}

/**
 * A table's columns as the kinds name them, so that none can clash with a working column: the key is `k0, k1, ...`,
 * the validity `starts, ends`, and the rest, the values, `v0, v1, ...`.
 */
export class Columns {
  /** The key and the values, in the table's order: what a snapshot or an event carries. */
  readonly carried: readonly Field[];
  /** `k0, k1, ...` */
  readonly keys: string;
  readonly hasUntracked: boolean;
  readonly #dialect: Dialect;
  readonly #history: History;
  readonly #key: readonly Column[];
  readonly #values: readonly (Column & { readonly tracked: boolean })[];

  constructor(dialect: Dialect, schema: Schema, history: History, untrackedIds: readonly number[] = []) {
    const { key, validFrom, validTo } = history;
    this.#dialect = dialect;
    this.#history = history;
    this.carried = withoutComputed(schema.fields, history).filter(({ id }) => id !== validFrom.id && id !== validTo.id);
    const values = this.carried.filter(({ id }) => key.every((field) => field.id !== id));
    const untracked = values.filter(({ id }) => untrackedIds.includes(id));
    this.#key = key.map((field, index) => ({ field, alias: `k${index}` }));
    this.#values = values.map((field, index) => ({ field, alias: `v${index}`, tracked: !untracked.includes(field) }));
    this.keys = keyNames(history);
    this.hasUntracked = untracked.length > 0;
  }

  /** `keys` of one relation in a join. */
  keysOf(relation: string): string {
    return this.#key.map(({ alias }) => `${relation}.${alias}`).join(", ");
  }

  /** SQL: the rows of two relations have the same key. */
  sameKey(one: string, other: string): string {
    return this.#key.map(({ alias }) => `${one}.${alias} = ${other}.${alias}`).join(" AND ");
  }

  /** `, f(v0), f(v1), ...`: it follows another column, as there may be no values. */
  values(each: Side = (alias) => alias): string {
    return this.#values.map(({ alias, field }) => `, ${each(alias, field)}`).join("");
  }

  /** The name here of one of the `carried`. */
  aliasOf({ id }: Field): string {
    const column = [...this.#key, ...this.#values].find(({ field }) => field.id === id);
    return required(column, "a column").alias;
  }

  get valueColumns(): readonly Column[] {
    return this.#values;
  }

  /** The tracked values, under their names here. */
  get tracked(): Field[] {
    return this.#values.filter(({ tracked }) => tracked).map(({ field, alias }) => ({ ...field, name: alias }));
  }

  /** What collapses rows that are equal in the key, the values and `others`, which hold no maps. */
  grouping(others: string): { select: string; by: string } {
    const columns = [...this.#key, ...this.#values].map(({ alias, field }) => ({ name: alias, type: field.type }));
    const { select, by } = grouping(this.#dialect, columns);
    return { select: `${select}, ${others}`, by: `${by}, ${others}` };
  }

  /** NULLs in place of `values()`. */
  noValues(): string {
    return this.#values.map(({ field, alias }) => `, CAST(NULL AS ${sqlType(field.type)}) AS ${alias}`).join("");
  }

  /** SQL: the values equal one another. NULL equals NULL, and NaN equals NaN. */
  equal(which: "tracked" | "all", one: Side, other: Side): string {
    const compared = this.#values.filter(({ tracked }) => tracked || which === "all");
    const terms = compared.map(({ alias, field }) => {
      const sides = [one, other].map((side) => this.#dialect.comparable(side(alias, field), field.type));
      return `(${sides.join(" IS NOT DISTINCT FROM ")})`;
    });
    return `(${terms.join(" AND ") || "true"})`;
  }

  /** `equal`, for the rows of two relations. */
  same(which: "tracked" | "all", one: string, other: string): string {
    const sideOf = (relation: string) => (alias: string) => `${relation}.${alias}`;
    return this.equal(which, sideOf(one), sideOf(other));
  }

  /** The key and the values of a SELECT under the table's names, renamed. A row that is `gone` has no values. */
  renamed(gone?: string): string {
    const values = this.#values.map(({ field, alias }) => {
      const name = quoteName(field.name);
      return `${gone ? `CASE WHEN NOT ${gone} THEN ${name} END` : name} AS ${alias}`;
    });
    return [this.renamedKey(), ...values].join(", ");
  }

  renamedKey(): string {
    return this.#key.map(({ field, alias }) => `${quoteName(field.name)} AS ${alias}`).join(", ");
  }

  /** Stored versions, renamed. */
  versions(rows: string): string {
    const { validFrom, validTo } = this.#history;
    return `SELECT ${this.renamed()}, ${quoteName(validFrom.name)} AS starts, ${quoteName(validTo.name)} AS ends
      FROM (${rows})`;
  }

  /** The reverse of `renamed`. */
  named(): string {
    return this.namedKey() + this.values((alias, field) => `${alias} AS ${quoteName(field.name)}`);
  }

  namedKey(): string {
    return namedKeys(this.#history);
  }

  /** A SELECT with `starts`, `ends` and `removes` as an increment of versions, under the table's names. */
  increment(select: string): string {
    const { validFrom, validTo } = this.#history;
    return `SELECT ${this.named()}, starts AS ${quoteName(validFrom.name)}, ends AS ${quoteName(validTo.name)},
      removes AS ${REMOVES} FROM (${select})`;
  }

  get openEnd(): string {
    return literal(this.#history.timeType, this.#history.openEnd);
  }
}

/** SQL: text that sorts as these digits do by value, in any base. */
function byValue(digits: string): string {
  const significant = `regexp_replace(${digits}, '^[+-]?0*', '')`;
  return `(lpad(CAST(length(${significant}) AS VARCHAR), 4, '0') || ${significant})`;
}

interface TextForm {
  readonly pattern: string;
  /** SQL: text that sorts by value, from the pattern's groups. */
  rank(group: (number: number) => string): string;
}

/** A whole number, Postgres's log position, and MySQL's. */
const TEXT_FORMS: readonly TextForm[] = [
  {
    pattern: "([+-]?)([0-9]+)",
    rank: (group) => `CASE WHEN ${group(1)} = '-'
      THEN '-' || translate(${byValue(group(2))}, '0123456789', '9876543210') ELSE ${byValue(group(2))} END`,
  },
  {
    pattern: "([0-9A-Fa-f]+)/([0-9A-Fa-f]+)",
    rank: (group) => `upper(${byValue(group(1))} || ${byValue(group(2))})`,
  },
  {
    pattern: "(.+[.])([0-9]+):([0-9]+)",
    rank: (group) => `${group(1)} || ${byValue(group(2))} || ${byValue(group(3))}`,
  },
];

/** The columns that order the events of one time, which the kinds name `place0, place1, ...`. */
export class Order {
  readonly #dialect: Dialect;
  readonly #places: readonly (OrderColumn & { readonly alias: string })[];

  constructor(dialect: Dialect, columns: readonly OrderColumn[]) {
    this.#dialect = dialect;
    this.#places = columns.map((column) => ({ ...column, alias: `place${column.position}` }));
  }

  /** `, f(place0), f(place1), ...`: it follows another column, as there may be none. */
  places(each: (alias: string, column: OrderColumn) => string = (alias) => alias): string {
    return this.#places.map((place) => `, ${each(place.alias, place)}`).join("");
  }

  /** NULLs in place of `places()`. */
  noPlaces(): string {
    return this.places((alias, { field }) => `${literal(field.type, null)} AS ${alias}`);
  }

  /** SQL: the event has a value in some column. */
  get isPlaced(): string {
    return `(${this.#places.map(({ alias }) => `${alias} IS NOT NULL`).join(" OR ") || "false"})`;
  }

  /** SQL: the first column if it holds integers, or else NULL. */
  get counter(): string {
    const first = this.#places.find(({ position }) => position === 0);
    return first?.field.type === "int" || first?.field.type === "long" ? first.alias : literal("long", null);
  }

  /** SQL: two events have the same values. */
  equal(one: (alias: string) => string, other: (alias: string) => string): string {
    const terms = this.#places.map(({ alias }) => `(${one(alias)} IS NOT DISTINCT FROM ${other(alias)})`);
    return `(${terms.join(" AND ") || "true"})`;
  }

  /**
   * Adds what `sorting` needs. Text has a rank only where all rivals, the rows that agree in these columns, have one
   * form: fixed-width hex may well hold values with no letter.
   */
  ranked(select: string, rivals: string): string {
    const texts = this.#places.filter(({ field }) => field.type === "string").map(({ alias }) => alias);
    if (texts.length === 0) return select;
    const forms = texts.map((text) => {
      const cases = TEXT_FORMS.map(({ pattern }, form) => `WHEN ${this.#dialect.matches(text, pattern)} THEN ${form}`);
      return `CASE ${cases.join(" ")} WHEN ${text} IS NOT NULL THEN -1 END AS ${text}_form`;
    });
    const ranks = texts.map((text) => {
      const cases = TEXT_FORMS.map(({ pattern, rank }, form) => {
        return `WHEN ${form} THEN ${rank((group) => `regexp_extract(${text}, ${quoteText(pattern)}, ${group})`)}`;
      });
      const [least, most] = ["min", "max"].map((end) => `${end}(${text}_form) OVER (PARTITION BY ${rivals})`);
      return `CASE WHEN ${least} = ${most} THEN CASE ${text}_form ${cases.join(" ")} END END AS ${text}_rank`;
    });
    return `SELECT *, ${ranks.join(", ")} FROM (SELECT *, ${forms.join(", ")} FROM (${select}))`;
  }

  /** More terms of an ORDER BY over `ranked`. */
  get sorting(): string {
    return this.places(
      (alias, { field }) => `${field.type === "string" ? `${alias}_rank NULLS FIRST, ` : ""}${alias} NULLS FIRST`,
    );
  }
}
