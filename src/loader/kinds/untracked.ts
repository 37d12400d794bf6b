import { Scd2Error } from "../../errors.ts";
import { columnNamed } from "../../history/settings.ts";
import type { LoadState } from "../../history/state.ts";
import type { Load } from "../context.ts";

/** The state with the load's untracked columns. One that names none keeps the table's. */
export function withUntracked({ run, options, history, target }: Load, state: LoadState): LoadState {
  if (options.untracked === undefined) return state;
  const { fields } = target.schema;
  const named = options.untracked.map((name) => columnNamed(fields, name, "--untracked"));
  const fixed = named.find(({ id }) => [...history.key, history.validFrom, history.validTo].some((is) => is.id === id));
  if (fixed) throw new Scd2Error("usage", `--untracked names "${fixed.name}", a key or validity column. Take it out.`);

  const untracked = named.map(({ id }) => id).sort((a, b) => a - b);
  const namesOf = (ids: readonly number[] = []): string =>
    fields.flatMap(({ id, name }) => (ids.includes(id) ? `"${name}"` : [])).join(", ") || "none";
  const [before, after] = [namesOf(state.untracked), namesOf(untracked)];
  if (before === after) return state;
  if (state.untracked) run.notice(`The untracked columns change from ${before} to ${after}. Stored versions stay.`);
  return { ...state, untracked };
}
