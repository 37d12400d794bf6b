import { QUOTED_NAME, unquoteName } from "../engine/sql-tokens.ts";
import { Scd2Error } from "../errors.ts";

export interface Picked {
  readonly column: string;
  readonly type: string | undefined;
  readonly alias: string | undefined;
}

/** A bare name may hold what SQL would take for an operator or a text, as in `net-amount`. */
const NAME = `${QUOTED_NAME}|[^\\s,():"\`]+`;
const TYPE = String.raw`\w+(?:\s*\([\d\s,]*\))?`;
const CAST = String.raw`cast\s*\(\s*(${NAME})\s+as\s+(${TYPE})\s*\)`;
const PLAIN = String.raw`(${NAME})(?:\s*::\s*(${TYPE}))?`;
const ITEM = new RegExp(String.raw`^\s*(?:${CAST}|${PLAIN})(?:\s+as\s+(${NAME}))?\s*(,|$)`, "i");

/** Only names and casts: the engine would round inside an expression, and nothing could tell. */
export function parseSelectList(text: string): Picked[] {
  const match = ITEM.exec(text);
  if (!match) {
    throw new Scd2Error(
      "usage",
      `Cannot read --select at ${JSON.stringify(text.trim())}. Give columns with commas between them, each as name, ` +
        'name::type or CAST(name AS type), with an optional AS new_name. Put a name with spaces in "double quotes".',
    );
  }
  const [whole, castColumn, castType, column = "", type, alias, comma] = match;
  const picked = {
    column: unquoteName(castColumn ?? column),
    type: castType ?? type,
    alias: alias && unquoteName(alias),
  };
  return [picked, ...(comma ? parseSelectList(text.slice(whole.length)) : [])];
}
