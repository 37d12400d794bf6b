import { writeFile } from "node:fs/promises";
import { Scd2Error } from "../errors.ts";
import type { Run } from "../run/run.ts";
import { counted, shorten } from "../text.ts";
import { formatDay } from "./periods.ts";
import { EVENT_TIME, joinedLookup, type PeriodQuery, selectFacts } from "./query.ts";

const KEYS_SHOWN = 10;
const KEYS_SAVED = 10_000;
const KEY_CHARACTERS = 80;

/** Refuses a period in which a fact meets several lookup rows. A repeated key that no fact meets does no harm. */
export async function refuseMultiplied(run: Pick<Run, "engine" | "reportPath">, query: PeriodQuery): Promise<void> {
  const { lookup, dialect } = query;
  if (!lookup?.repeatedKeys) return;
  const keys = lookup.keys.map(({ column }) => column);
  const meeting = lookup.definition.at === "event" ? [...keys, EVENT_TIME] : keys;
  const ofFacts = meeting.map((column) => `facts.${column}`).join(", ");
  const found = await run.engine.all<{ parts: string[]; copies: bigint; total: bigint }>(`
    SELECT ${dialect.list(keys.map((key) => `CAST(${key} AS VARCHAR)`))} AS parts,
      max(copies) AS copies, count(*) OVER () AS total
    FROM (
      SELECT ${ofFacts}, count(*) AS copies
      FROM (
        SELECT DISTINCT ${ofFacts} FROM (${selectFacts(query)}) AS facts
        JOIN (SELECT * FROM ${lookup.repeatedKeys.name}) AS repeated
        ON ${keys.map((key) => `facts.${key} = repeated.${key}`).join(" AND ")}
      ) AS facts JOIN ${joinedLookup(query, lookup)}
      GROUP BY ${ofFacts} HAVING count(*) > 1
    ) GROUP BY ${keys.join(", ")} ORDER BY ${keys.join(", ")} LIMIT ${KEYS_SAVED}`);
  const total = Number(found[0]?.total ?? 0);
  if (total === 0) return;

  const labelled = found.map(({ parts, copies }) => ({
    key: Object.fromEntries(lookup.keys.map(({ label }, index) => [label, parts[index] ?? ""])),
    rows: Number(copies),
  }));
  const shown = labelled.slice(0, KEYS_SHOWN).map(({ key, rows }) => {
    const parts = Object.entries(key).map(([label, value]) => `${label}=${shorten(value, KEY_CHARACTERS)}`);
    return `${parts.join(", ")} (${rows} rows)`;
  });
  const path = run.reportPath(`-${formatDay(query.period.last)}-keys.jsonl`);
  await writeFile(path, labelled.map((each) => `${JSON.stringify(each)}\n`).join(""));
  const { latestBy, at = "current" } = lookup.definition;
  const pick = at === "current" ? ", or pick one row a key with lookup_latest_by" : "";
  const remedy =
    latestBy.length > 0
      ? "Those rows tie for the latest, and differ. Add a column to lookup_latest_by."
      : `Correct the lookup, or narrow it with lookup_where or lookup_on${pick}.`;
  throw new Scd2Error(
    "refused",
    `The lookup would multiply facts: it has several rows for ${counted(total, "key")} that facts meet.\n` +
      `Keys: ${shown.join("; ")}${total > KEYS_SHOWN ? "; and more" : ""}.\n${remedy}\n` +
      `The ${total > KEYS_SAVED ? `first ${KEYS_SAVED} ` : ""}keys are in ${path}`,
  );
}
