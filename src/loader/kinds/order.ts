import type { Dialect } from "../../engine/dialect.ts";
import { quoteText } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import type { OrderColumn } from "../../history/events-table.ts";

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
