// What an alter means for the surrogate key and the current flag.
import { DUCKDB } from "../../engine/dialect.ts";
import { quoteName } from "../../engine/sql.ts";
import { decimalOf } from "../../engine/types.ts";
import { required, Scd2Error } from "../../errors.ts";
import { surrogateOf } from "../../history/computed.ts";
import { computedFields } from "../../history/settings.ts";
import type { Field, PrimitiveType } from "../../iceberg/types.ts";
import { convert } from "./convert.ts";
import { type Draft, historyIn, type Retyped, roleOf } from "./draft.ts";

export function refuseAlteringComputed(draft: Draft): void {
  const { history, retyped, state } = draft;
  for (const { id, name } of history ? computedFields(history) : []) {
    const flag = retyped.some(({ from }) => from.id === id)
      ? "--types"
      : state.untracked?.includes(id) && "--untracked";
    if (flag) throw new Scd2Error("usage", `${flag} names "${name}", which the table fills itself. Take it out.`);
  }
}

/** Whether the formula writes each value as before. */
function keepsSpelling({ from, to }: Retyped): boolean {
  const isWhole = ({ type }: Field): boolean =>
    type === "int" || type === "long" || decimalOf(String(type))?.scale === 0;
  const isExact = (field: Field): boolean => isWhole(field) || decimalOf(String(field.type)) !== undefined;
  return (isExact(from) && isExact(to)) || (to.type === "string" && (isWhole(from) || from.type === "uuid"));
}

function respeltKey(draft: Draft): Field | undefined {
  return draft.retyped.find((column) => roleOf(draft, column.to) === "key" && !keepsSpelling(column))?.to;
}

/** By its field id, SQL for the surrogate over the stored columns, if the key's new type may change it. */
export function newSurrogates(draft: Draft): Map<number, string> {
  const history = historyIn(draft);
  if (!history?.surrogateKey || !respeltKey(draft)) return new Map();
  const converted = ({ id, name, type }: Field): string => {
    const from = draft.retyped.find(({ to }) => to.id === id)?.from.type;
    if (from === undefined) return quoteName(name);
    const conversion = convert(quoteName(name), from as PrimitiveType, type as PrimitiveType, history.timeZone);
    return `(${required(conversion, "a conversion").value})`;
  };
  return new Map([[history.surrogateKey.id, surrogateOf(DUCKDB, history, converted)]]);
}

export function surrogatesNotice(draft: Draft): string | undefined {
  const [surrogate, key] = [historyIn(draft)?.surrogateKey, respeltKey(draft)];
  if (!surrogate || !key) return undefined;
  return `"${surrogate.name}" is worked out anew, and may change with the type of "${key.name}". Re-key the facts that hold it.`;
}
