import type { History } from "../../history/settings.ts";
import type { LoadState } from "../../history/state.ts";
import { currentSchema } from "../../iceberg/metadata.ts";
import type { Field, TableMetadata } from "../../iceberg/types.ts";

/** One thing that `alter` changes. */
export interface Alteration {
  /** The flag that asked for it. */
  readonly kind: "rename" | "drop-column" | "types" | "partitioning" | "untracked" | "mode" | "set";
  /** The column or property, where `from` and `to` do not name it. */
  readonly name: string | null;
  readonly from: string | null;
  readonly to: string | null;
}

/** A column that is written again under a new field id. Both have its new name. */
export interface Retyped {
  readonly from: Field;
  readonly to: Field;
}

/** The table as the steps so far leave it. Nothing is committed yet. */
export interface Draft {
  readonly metadata: TableMetadata;
  readonly state: LoadState;
  /** As it was found. Undefined for a table that is no history. */
  readonly history: History | undefined;
  readonly retyped: readonly Retyped[];
  readonly changes: readonly Alteration[];
  /** What `rollback` will not take back, in words. */
  readonly lasting: readonly string[];
}

export function withChanges(draft: Draft, parts: Partial<Draft>, changes: readonly Alteration[]): Draft {
  return { ...draft, ...parts, changes: [...draft.changes, ...changes] };
}

export function fieldsOf({ metadata }: Draft): readonly Field[] {
  return currentSchema(metadata).fields;
}

/** The id that a field has after the changes of type. */
export function newId({ retyped }: Pick<Draft, "retyped">, id: number): number {
  return retyped.find(({ from }) => from.id === id)?.to.id ?? id;
}

/** The history on the draft's columns. */
export function historyIn(draft: Draft): History | undefined {
  const { history } = draft;
  const ifKept = (old?: Field): Field | undefined =>
    old && fieldsOf(draft).find(({ id }) => id === newId(draft, old.id));
  const now = (old: Field): Field => ifKept(old) ?? old;
  return (
    history && {
      ...history,
      key: history.key.map(now),
      validFrom: now(history.validFrom),
      validTo: now(history.validTo),
      surrogateKey: ifKept(history.surrogateKey),
      currentFlag: ifKept(history.currentFlag),
    }
  );
}

export function roleOf(draft: Draft, { id }: Field): "key" | "validity" | undefined {
  const history = historyIn(draft);
  if (history?.key.some((field) => field.id === id)) return "key";
  return history?.validFrom.id === id || history?.validTo.id === id ? "validity" : undefined;
}
