// Most of a large source is spelt like its start. A piece whose every value is so can change no type and no remark, so
// it is checked and typed in one pass, by the plans for the rows before it, and left out of the planning.

import { rm } from "node:fs/promises";
import { StatementError } from "../../../engine/session.ts";
import { quoteName, quoteText } from "../../../engine/sql.ts";
import { required, Scd2Error } from "../../../errors.ts";
import { isNeeded, wantedType } from "../../hints.ts";
import { formOf, isLike, isShortened, isSpaced } from "./forms.ts";
import { isNested } from "./json-shape.ts";
import { MIN_FORECAST_CHARACTERS, SAMPLE_ROWS } from "./limits.ts";
import type { Piece, Shortcut } from "./piece.ts";
import { type ColumnPlan, planColumns } from "./plan.ts";
import type { Stored } from "./profile.ts";
import type { TextColumn } from "./text-file.ts";
import { LINE, type Planned, typedValue, writeRows } from "./write.ts";

/** Each one wastes a part of a pass. */
const MAX_MISSES = 3;

/** SQL: a text column's value leaves it text, with the same remark. Undefined where that rests on how many there are. */
function staysText({ hints }: Stored, { profile, remark }: ColumnPlan): string | undefined {
  const { column, tallies, isText } = profile;
  const { sql, name } = column;
  const isRemarked = !column.json && (wantedType(name, hints) !== undefined || isNeeded(name, hints));
  const odd = remark === undefined ? `${isSpaced(sql)} OR ${isShortened(sql)}` : isShortened(sql);
  const spelling = isRemarked ? `(${odd}) IS NOT TRUE` : "true";
  if (!tallies || isText) return spelling;
  const forms = tallies.map(({ form }) => form);
  const allowed = forms.includes("code") && forms.includes("integer") ? ["integer"] : ["text", "empty", "blank"];
  if (profile.family || !forms.every((form) => form === "code" || allowed.includes(form))) return undefined;
  return `${spelling} AND list_contains([${forms.map(quoteText)}], ${formOf(sql, forms)})`;
}

/** SQL: a text, and the `value` made of it, add nothing to what the column's plan rests on. */
function isForeseen(stored: Stored, plan: ColumnPlan, value: string): string | undefined {
  const { column, tallies } = plan.profile;
  if (typeof plan.type !== "string" || isNested(column.json)) return undefined;
  if (plan.type === "string") return staysText(stored, plan);
  const { sql } = column;
  const fits = `(${value} IS NOT NULL OR ${sql} = '')`;
  if (!tallies) return fits;
  const like = isLike(sql, tallies);
  // A cast to these rounds a longer number, where a cast to any other fails.
  const longest = Math.max(0, ...tallies.map((tally) => tally.longest));
  const isShort = plan.type === "float" || plan.type === "double" ? ` AND strlen(${sql}) <= ${longest}` : "";
  return like && `${like} AND ${fits}${isShort}`;
}

/** All that a column's plan rests on, beside its texts, and all that it does to them. */
function basisOf(stored: Stored, plan: ColumnPlan): string {
  const { json, emptyIsText, storesFractions } = plan.profile.column;
  const needsCounts = plan.type === "string" && staysText(stored, plan) === undefined;
  const kinds = [json, json?.strings, json?.numbers, isNested(json), emptyIsText, storesFractions, needsCounts];
  return `${kinds.map(Boolean)} ${typedValue(plan)}`;
}

interface Foreseen {
  readonly planned: Planned;
  /** By column: `isForeseen`, of the value that has its name with a `v` in front. */
  readonly conditions: ReadonlyMap<TextColumn, string>;
  readonly bases: ReadonlyMap<TextColumn, string>;
}

/** Undefined if the stored rows would be refused. The refusal is worded once all rows are stored. */
function plansSoFar(stored: Stored): Promise<Planned["plans"] | undefined> {
  return planColumns(stored).catch((error: unknown) => {
    if (error instanceof Scd2Error && error.kind === "refused") return undefined;
    throw error;
  });
}

export class Forecast implements Shortcut {
  readonly #run: Planned["run"];
  readonly #stored: Stored;
  /** The pieces that were typed, and what their columns rested on. */
  readonly #used: { readonly piece: Piece; readonly bases: Foreseen["bases"] }[] = [];
  #current: Foreseen | undefined;
  #misses = 0;

  constructor(run: Planned["run"], stored: Stored) {
    this.#run = run;
    this.#stored = { ...stored, sampled: new Map() };
  }

  async prepare(piece: Piece): Promise<void> {
    const { cells } = this.#stored;
    if (piece.columns.some((column) => !this.#current?.conditions.has(column))) this.#miss();
    const isWorthIt = piece.characters >= MIN_FORECAST_CHARACTERS && cells.rows - piece.rows >= SAMPLE_ROWS;
    if (this.#current || this.#misses >= MAX_MISSES || !isWorthIt || piece.files.size > 1) return;
    this.#current = await this.#foresee();
    if (!this.#current) this.#misses = MAX_MISSES;
  }

  async write(piece: Piece, rows: string): Promise<string | undefined> {
    const [file, other] = piece.files;
    if (!this.#current || !file || other) return undefined;
    const { planned, conditions, bases } = this.#current;
    const { columns } = piece;
    const values = columns.map((each) => `${typedValue(required(planned.plans.get(each), "a plan"))} AS v${each.sql}`);
    const all = columns.map((each) => `(${each.sql} IS NULL OR ${conditions.get(each)})`).join(" AND ");
    const select = `SELECT ${columns.map(({ sql, name }) => `v${sql} AS ${quoteName(name)}`).join(", ")},
        CASE WHEN ${all} THEN place ELSE error('a value unlike those before it') END AS ${LINE}
      FROM (SELECT *, ${values.join(", ")} FROM ${rows})`;
    const path = this.#run.scratchPath(".parquet");
    try {
      await writeRows(planned, file, select, path);
    } catch (error) {
      // A cast may fail on an unlike value before the check has seen it. A fault of another cause is met again.
      if (!(error instanceof StatementError)) throw error;
      await rm(path, { force: true });
      this.#miss();
      return undefined;
    }
    this.#used.push({ piece, bases });
    return path;
  }

  /** The plans for the whole source. If they are not those that its pieces were typed by, these are stored as text. */
  async plans(): Promise<Planned["plans"]> {
    const plans = this.#used.length > 0 ? await plansSoFar(this.#stored) : undefined;
    const holds = (column: TextColumn, bases: Foreseen["bases"]): boolean =>
      bases.get(column) === basisOf(this.#stored, required(plans?.get(column), "a plan"));
    const stands = this.#used.every(({ piece: { files, columns }, bases }) =>
      [...files].every(
        (file) =>
          file.columns.length === columns.length &&
          file.columns.every((column, at) => column === columns[at] && plans && holds(column, bases)),
      ),
    );
    if (plans && stands) return plans;
    await this.#stored.cells.storeAllAsText();
    return planColumns(this.#stored);
  }

  #miss(): void {
    if (this.#current) this.#misses++;
    this.#current = undefined;
  }

  async #foresee(): Promise<Foreseen | undefined> {
    const plans = await plansSoFar(this.#stored);
    if (!plans) return undefined;
    const [conditions, bases] = [new Map<TextColumn, string>(), new Map<TextColumn, string>()];
    for (const [column, plan] of plans) {
      const condition = isForeseen(this.#stored, plan, `v${column.sql}`);
      if (condition === undefined) return undefined;
      conditions.set(column, condition);
      bases.set(column, basisOf(this.#stored, plan));
    }
    return { planned: { ...this.#stored, run: this.#run, plans }, conditions, bases };
  }
}
