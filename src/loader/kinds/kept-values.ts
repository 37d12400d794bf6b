// A kept column takes the value of the event before it in its key's line.

import { countWhere } from "../../engine/session.ts";
import { sqlType } from "../../engine/types.ts";
import { noticeAny } from "../refusal.ts";
import { eventColumns } from "./arrivals.ts";
import type { Column } from "./columns.ts";
import type { EventsDerivation } from "./derivation.ts";
import { ORIGIN } from "./implied.ts";
import { samePlace } from "./key-changes.ts";
import { IS_TRUNCATE, keepsColumn } from "./marks.ts";

// Each value that some event keeps is wrapped in a cell, so that only a kept one is NULL.

/** What a cell holds: a value, nothing as after a delete, or the old key's value, which is not known yet. */
const FILLING = { value: 0, nothing: 1, awaited: 2 };

class Cells {
  readonly #work: EventsDerivation;
  readonly #kept: readonly Column[];

  constructor(work: EventsDerivation, kept: readonly Column[]) {
    this.#work = work;
    this.#kept = kept;
  }

  #cell(value: string, filling: string | number): string {
    return this.#work.engine.dialect.struct([
      ["held", value],
      ["filling", String(filling)],
    ]);
  }

  #empty({ field }: Column, filling: number): string {
    return this.#cell(`CAST(NULL AS ${sqlType(field.type)})`, filling);
  }

  #each(sql: (cell: string, column: Column) => string, separator = ", "): string {
    return this.#kept.map((column) => sql(`${column.alias}_cell`, column)).join(separator);
  }

  #last(cell: string, window: string): string {
    return `${this.#work.engine.dialect.lastPresent(cell)} OVER (PARTITION BY ${this.#work.columns.keys} ${window})`;
  }

  /** Adds the cells. `isMoved` is SQL: the event is the second half of a key change. */
  wrapped(events: string, isMoved: string): string {
    const filling = `CASE WHEN gone THEN ${FILLING.nothing} ELSE ${FILLING.value} END`;
    const cells = this.#each(
      (cell, column) => `CASE WHEN NOT ${keepsColumn(column.field)} THEN ${this.#cell(column.alias, filling)}
        WHEN ${isMoved} THEN ${this.#empty(column, FILLING.awaited)} END AS ${cell}`,
    );
    return `SELECT *, ${cells} FROM (${events})`;
  }

  /** Passes the old keys' values on, by one key change at a time. Needs `turn` and `half`. */
  async passedOn(wrapped: string): Promise<string> {
    const work = this.#work;
    const others = `${lineColumns(work)}, turn, half`;
    const awaited = this.#each((cell) => `CASE WHEN ${cell}.filling = ${FILLING.awaited} THEN 1 ELSE 0 END`, " + ");
    const previous = "ORDER BY turn ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING";
    let cells = await work.keep(wrapped);
    for (let before = Number.POSITIVE_INFINITY; ; ) {
      const { total } = await work.engine.one<{ total: bigint | null }>(
        `SELECT CAST(sum(${awaited}) AS BIGINT) AS total FROM (${cells})`,
      );
      if (!total || Number(total) >= before) return cells;
      before = Number(total);
      const left = `SELECT * FROM (
          SELECT clocked ${work.order.places()}, half AND gone AS leaves,
            ${this.#each((cell) => `${this.#last(cell, previous)} AS ${cell}_left`)}
          FROM (${cells})) WHERE leaves`;
      const passed = this.#each(
        (cell, column) => `CASE WHEN ${cell}.filling = ${FILLING.awaited}
          THEN coalesce(${cell}_left, ${this.#empty(column, FILLING.nothing)}) ELSE ${cell} END AS ${cell}`,
      );
      cells = await work.keep(`SELECT ${others}, ${passed} FROM (
        SELECT event.*, ${this.#each((cell) => `${cell}_left`)} FROM (${cells}) AS event
        LEFT JOIN (${left}) AS old_key ON ${samePlace(work, "event", "old_key")})`);
    }
  }

  /** The events with their values, and `lacks` where a kept column had nothing before it. */
  unwrapped(cells: string, line: string): string {
    const { columns, order } = this.#work;
    const last = this.#each(
      (cell) => `${this.#last(cell, `ORDER BY ${line} ROWS UNBOUNDED PRECEDING`)} AS ${cell}_last`,
    );
    const isKept = (alias: string): boolean => this.#kept.some((column) => column.alias === alias);
    const values = columns.values((alias) => (isKept(alias) ? `${alias}_cell_last.held AS ${alias}` : alias));
    const lacks = this.#each((cell) => `(${cell}_last.filling IS DISTINCT FROM ${FILLING.value})`, " OR ");
    return `SELECT ${columns.keys} ${values}, moment, happened ${order.places()}, gone, keeps, operation, txn,
        ${LINE_EXTRAS}, NOT gone AND (${lacks}) AS lacks
      FROM (SELECT *, ${last} FROM (${cells}))`;
  }
}

const LINE_EXTRAS = "origin, clocked, seq, implied";

/** The columns of a key's line: all its events, those that stand for stored versions too. */
export function lineColumns(work: EventsDerivation): string {
  return `${eventColumns(work)}, ${LINE_EXTRAS}`;
}

/** The events with a value in each kept column. `line` orders a key's events, and `changes` are `keyChanges`. */
export async function withKeptValues(
  work: EventsDerivation,
  events: string,
  line: string,
  changes: string | undefined,
): Promise<string> {
  const { engine, keep, columns, order } = work;
  const { keys, valueColumns } = columns;
  if (valueColumns.length === 0) return events;
  const partial = await keep(`SELECT DISTINCT ${keys}, keeps FROM (${events}) WHERE keeps IS NOT NULL`);
  const conditions = Object.fromEntries(valueColumns.map(({ alias, field }) => [alias, keepsColumn(field)]));
  const counts = await countWhere(engine, partial, conditions);
  const kept = valueColumns.filter(({ alias }) => counts[alias]);
  if (kept.length === 0) return events;

  const cells = new Cells(work, kept);
  const ranked = (rows: string): string => order.ranked(rows, `${keys}, happened`);
  const those = (rows: string, join: "SEMI" | "ANTI", keyed: string): string =>
    `SELECT * FROM (${rows}) ${join} JOIN (${keyed}) USING (${keys})`;
  const unmoved = changes ? those(events, "ANTI", changes) : events;
  let filled = cells.unwrapped(cells.wrapped(ranked(those(unmoved, "SEMI", partial)), "false"), line);
  if (changes) {
    const moved = `SELECT event.*, key_change.gone IS NOT NULL AND NOT ${IS_TRUNCATE} AS half
      FROM (${those(events, "SEMI", changes)}) AS event LEFT JOIN (${changes}) AS key_change
      ON ${columns.sameKey("event", "key_change")} AND ${samePlace(work, "event", "key_change")}`;
    const turns = `SELECT *, row_number() OVER (PARTITION BY ${keys} ORDER BY ${line}) AS turn FROM (${ranked(moved)})`;
    filled += ` UNION ALL ${cells.unwrapped(await cells.passedOn(cells.wrapped(turns, "half")), "turn")}`;
  }
  const whole = await keep(filled);
  await noticeAny(
    work,
    "Some events keep the previous value of a column, and their key has none. It is NULL until an earlier event arrives.",
    `SELECT ${columns.namedKey()} FROM (${whole}) WHERE lacks AND origin = ${ORIGIN.fresh}`,
  );
  const names = lineColumns(work);
  return `SELECT ${names} FROM (${whole}) UNION ALL SELECT ${names} FROM (${those(unmoved, "ANTI", partial)})`;
}
