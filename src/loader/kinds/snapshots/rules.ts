// What refuses a snapshot, however it is loaded.
import { Scd2Error } from "../../../errors.ts";
import { refuseAny } from "../../refusal.ts";
import type { Derivation } from "../derivation.ts";
import type { SnapshotTime } from "./time.ts";

/** Fewer open keys than this may well lose half their number. */
const MASS_CLOSE_FROM_KEYS = 100;

export function refusal(cause: string, remedy: string): Scd2Error {
  return new Scd2Error("refused", `The load is refused, and the table is unchanged: ${cause}.\n${remedy}`);
}

export function guardsMassClose({ options }: Derivation): boolean {
  return !options.allowMassClose && !options.keepMissing;
}

/** `lack` completes "the snapshot ...". */
export function refuseMassClose(work: Derivation, time: SnapshotTime, lack: string): void {
  if (!guardsMassClose(work)) return;
  throw refusal(
    `the snapshot ${work.options.atColumn !== undefined ? `of ${time.text} ` : ""}${lack}`,
    "This is usually a cut-off extract. If those keys are really gone, add --allow-mass-close. " +
      "If it holds only some keys on purpose, add --keep-missing.",
  );
}

export function judgeMissing(work: Derivation, time: SnapshotTime, missing: number, openKeys: number): void {
  if (openKeys < MASS_CLOSE_FROM_KEYS || missing * 2 <= openKeys) return;
  const within = work.options.scope?.length ? " of its scope" : "";
  refuseMassClose(work, time, `lacks ${missing} of the ${openKeys} open keys${within}`);
}

/**
 * A SELECT of `k*, v*, gone` with one row for each key, and how many rows that leaves out. In a series it has `step`
 * and `changed` too, and one row for each key and step. `stepTime` is then SQL for the step's time.
 */
export async function withoutRepeats(
  work: Derivation,
  all: string,
  stepTime?: string,
): Promise<{ select: string; duplicates: number }> {
  const { engine, keep, columns } = work;
  const keys = stepTime ? `${columns.keys}, step` : columns.keys;
  const repeats = await keep(
    `SELECT ${keys}, count(*) - 1 AS extra FROM (${all}) GROUP BY ${keys} HAVING count(*) > 1`,
  );
  const { extra } = await engine.one(`SELECT CAST(sum(extra) AS BIGINT) AS extra FROM (${repeats})`);
  if (extra === null) return { select: all, duplicates: 0 };

  const others = stepTime ? "gone, step, changed" : "gone";
  const names = `${columns.keys} ${columns.values()}, ${others}`;
  const alike = columns.grouping(others);
  const distinct = await keep(
    `SELECT ${alike.select} FROM (${all}) SEMI JOIN (${repeats}) USING (${keys}) GROUP BY ${alike.by}`,
  );
  await refuseAny(
    work,
    {
      broken: "the snapshot has different rows for one key",
      remedy: "Send one row for each key. If these are different records, --key lacks a column.",
    },
    `SELECT ${columns.named()} ${stepTime ? `, ${stepTime} AS "(at)"` : ""}
      FROM (SELECT *, count(*) OVER (PARTITION BY ${keys}) AS rivals FROM (${distinct})) WHERE rivals > 1`,
  );
  const select = `SELECT ${names} FROM (${all}) ANTI JOIN (${repeats}) USING (${keys})
    UNION ALL SELECT ${names} FROM (${distinct})`;
  return { select, duplicates: Number(extra) };
}
