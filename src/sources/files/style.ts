import type { Form, Tally } from "./forms.ts";

/** How one column's values are spelt. */
export interface Style {
  readonly mark: "point" | "comma";
  /** For dates with slashes or dashes. */
  readonly order: "dmy" | "mdy";
  /** For dates with dots, which have the day first unless the user says otherwise. */
  readonly dottedOrder: "dmy" | "mdy";
  readonly timeZone: string;
  readonly fromJson?: boolean;
  readonly storesFractions?: boolean;
  /** Whether a text such as 007 does not fit a number. */
  readonly codesMisfit?: boolean;
  /** The forms that it has. Undefined where they were not counted. */
  readonly tallies?: readonly Tally[];
}

/** Whether the column has no other forms, so that a quicker expression reads it. */
export function speltOnly({ tallies }: Style, ...forms: Form[]): boolean {
  return tallies?.every(({ form }) => form === "empty" || forms.includes(form)) ?? false;
}

/** SQL: `body`, in which `name` is `value`, worked out once. */
export function bind(name: string, value: string, body: string): string {
  return `list_transform([${value}], lambda ${name}: ${body})[1]`;
}
