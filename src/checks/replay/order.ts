import type { Dialect } from "../../engine/dialect.ts";
import { quoteText } from "../../engine/sql.ts";
import type { OrderField } from "./plan.ts";

/** The forms of text that order by value: a name and two numbers, any of which may be empty. */
const FORMS = ["()[+-]?([0-9]+)()", "()([0-9A-Fa-f]+)/([0-9A-Fa-f]+)", "(.+[.])([0-9]+):([0-9]+)"];

/**
 * What orders events by these columns: terms of a select list, and then of an ORDER BY over those. Text orders by its
 * value where all `rivals` have one form. Its numbers are padded to the length of the longest text.
 */
export function ordering(
  dialect: Dialect,
  order: readonly OrderField[],
  rivals: string,
): { select: string[]; by: string[] } {
  const over = `OVER (PARTITION BY ${rivals})`;
  const terms = order.map(({ name, type }) => {
    if (type !== "string") return { select: [], by: [`${name} NULLS FIRST`] };
    const width = `CAST(max(length(${name})) ${over} AS INTEGER)`;
    const [isNumber, ...others] = FORMS.map((form) => {
      const part = (group: number): string => `regexp_extract(${name}, ${quoteText(form)}, ${group})`;
      const padded = [2, 3].map((group) => `lpad(upper(${part(group)}), ${width}, '0')`).join(" || ");
      return { when: `bool_and(${dialect.matches(name, form)}) ${over}`, value: `${part(1)} || ${padded}` };
    });
    const isNegative = `${isNumber?.when} AND left(${name}, 1) = '-'`;
    const cases = [isNumber, ...others].map((form) => `WHEN ${form?.when} THEN ${form?.value}`);
    return {
      select: [
        `CASE WHEN ${isNegative} THEN ${isNumber?.value} END AS ${name}_below`,
        `CASE ${cases.join(" ")} END AS ${name}_value`,
      ],
      by: [`${name} IS NOT NULL`, `${name}_below DESC NULLS LAST`, `${name}_value`, name],
    };
  });
  return { select: terms.flatMap(({ select }) => select), by: terms.flatMap(({ by }) => by) };
}
