// Compares a table with snapshots and events. A load works from the stored versions and the events table, a few
// changes at a time. This reads neither: it goes through each key's whole life, as the sources alone tell it.

import { formatTableName } from "../../catalog/table-name.ts";
import { sumOf } from "../../collections.ts";
import { startPart } from "../../engine/context.ts";
import type { Slice } from "../../engine/scanner.ts";
import { countWhere } from "../../engine/session.ts";
import { nameList } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import { Scd2Error } from "../../errors.ts";
import { type Audit, outcomesOf } from "../audit.ts";
import { shown } from "../columns.ts";
import { judgeRows, STORED } from "../compare/compare.ts";
import { readTable } from "../compare/digests.ts";
import type { Outcome } from "../findings.ts";
import type { SourceReader } from "../source-reader.ts";
import type { VersionCounts } from "../types.ts";
import { withMovedValues } from "./key-changes.ts";
import type { Plan } from "./plan.ts";
import { keptName, readStatements, statement, statementColumns, VERSION_TURNS } from "./statements.ts";
import { identityOf, type Replay, selectSweeps } from "./timeline.ts";
import { momentOf, selectVersions } from "./versions.ts";

/** A replay sorts a slice several times over, and holds that many copies of it. */
const WORKING_COPIES = 3;

/** Returns the expected counts, or null if a file of the table cannot be read. */
export async function compareWithReplay(audit: Audit, reader: SourceReader, plan: Plan): Promise<VersionCounts | null> {
  const { run, columns, findings } = audit;
  const { engine } = run;
  const { validFrom, validTo } = columns.history;
  const stored = sumOf(audit.inventory.data, ({ file }) => file.record_count);

  const { replay, slices } = await run.stage("source rows", async (stage) => {
    const statements = await readStatements(audit, reader, plan, stage);
    const { replay, rows } = await survey(audit, plan, statements);
    const width = statementColumns(audit, plan).size - plan.values.length;
    const slices = engine.scanner.slices(columns.key, { rows: (rows + stored) * WORKING_COPIES, columns: width });
    const noValidity = [validFrom, validTo].map(({ name }) => `${literal(columns.history.timeType, null)} AS ${name}`);
    const ofKeys = `(SELECT * FROM ${statements} WHERE act <> 'sweep')`;
    await slices.add(`SELECT *, ${noValidity.join(", ")} FROM ${await withMovedValues(replay, ofKeys)}`);
    return { replay, slices };
  });

  const carried = [...columns.history.key, ...plan.values];
  const values = carried.map(({ name, type }) => [name, engine.dialect.comparable(name, type)] as const);
  const asStored = `${statement(audit, plan, [...values, ["act", "'stored'"]])}, ${nameList([validFrom, validTo])}`;
  await run.stage("table rows", (stage) =>
    readTable(audit, stage, (select) => slices.add(`SELECT ${asStored} FROM (${select})`)),
  );
  if (findings.hasLostFiles()) return null;

  const bySlice = await run.stage("differences", (stage) => {
    stage.expect(stored);
    return slices.map(async (slice) => {
      const done = startPart(stage);
      const outcomes = await judgeSlice(replay, slice);
      done(
        slice.name,
        sumOf(outcomes, ({ count }) => Number(count)),
      );
      return outcomes;
    });
  });
  await slices.remove();
  return findings.addOutcomes(bySlice.flat());
}

/** Finds out what the statements need, so that a replay does no more than that. */
async function survey(audit: Audit, plan: Plan, statements: string): Promise<{ replay: Replay; rows: number }> {
  const { engine } = audit.run;
  const noKey = audit.columns.history.key.map(({ name }) => `${name} IS NULL`).join(" OR ");
  const counts: Readonly<Record<string, number>> = await countWhere(engine, `SELECT * FROM ${statements}`, {
    rows: "true",
    sweeps: "act = 'sweep' OR is_whole",
    copies: "is_copy",
    unplaced: `happened IS NULL OR (act <> 'sweep' AND (${noKey}))`,
    ...Object.fromEntries(plan.values.map((field) => [field.name, keptName(field)])),
  });
  if (counts.unplaced) {
    throw new Scd2Error(
      "refused",
      "Some source rows have a NULL in their key or time, which a load refuses. Give the sources and the options that the loads took.",
    );
  }
  const keep = async (select: string): Promise<string> => (await engine.keep(select, { large: true })).name;
  const replay = {
    audit,
    plan,
    sweeps: counts.sweeps ? await keep(selectSweeps(plan, statements)) : undefined,
    kept: plan.values.filter(({ name }) => counts[name]),
    firstCopy: counts.copies
      ? `(SELECT min(happened) FROM ${await keep(`SELECT min(happened) AS happened FROM ${statements} WHERE is_copy`)})`
      : undefined,
  };
  return { replay, rows: counts.rows ?? 0 };
}

async function judgeSlice(replay: Replay, slice: Slice): Promise<Outcome[]> {
  const { audit } = replay;
  const statements = `(SELECT * FROM ${slice.rows} WHERE act <> 'stored')`;
  await refuseUnprovable(replay, slice, statements);
  const all = nameList(audit.columns.all);
  const bothSides = `(
    SELECT ${all}, false AS is_delete, 0 AS rank FROM (${selectVersions(replay, statements)})
    UNION ALL SELECT ${all}, false, ${STORED} FROM ${slice.rows} WHERE act = 'stored')`;
  return [
    ...(await outcomesOf(audit, slice, selectConflicts(replay, statements))),
    ...(await outcomesOf(audit, slice, judgeRows(audit.columns, bothSides))),
  ];
}

/** Statements of one key, time and order that differ. */
function selectConflicts({ audit, plan }: Replay, statements: string): string {
  const { columns } = audit;
  const identity = `${identityOf(audit, plan)}, lacks ${plan.values.map((field) => `, ${keptName(field)}`).join("")}`;
  const time = shown("happened", { ...columns.history.validFrom, type: plan.timeType });
  return `SELECT 'conflicting-source-rows' AS rule, CAST(NULL AS BOOLEAN) AS is_open,
      ${columns.describe(columns.history.key)} || ', at ' || ${time} AS example
    FROM (SELECT DISTINCT ${identity}, act ${plan.values.map(({ name }) => `, ${name}`).join("")} FROM ${statements})
    GROUP BY ${identity} HAVING count(*) > 1`;
}

/** In these cases the history depends on what the table held at each load, which the sources do not tell. */
async function refuseUnprovable({ audit, plan }: Replay, { session }: Slice, statements: string): Promise<void> {
  const { columns, target } = audit;
  const kinds = plan.sources.map(({ options }) => options);
  const hasEvents = kinds.some(({ kind }) => kind === "events");
  const isPartial = kinds.some(({ keepMissing }) => keepMissing) || plan.scope.length > 0 || plan.hasChangedAt;
  const cases = [
    {
      applies: hasEvents && isPartial,
      groups: `GROUP BY ${columns.key}
        HAVING min(CASE WHEN is_event THEN happened END) < max(CASE WHEN NOT is_event AND turn > ${VERSION_TURNS.start} THEN happened END)`,
      what: "an event that is older than a snapshot with --keep-missing, --scope or --changed-at",
    },
    {
      applies: plan.hasChangedAt || plan.tracked.length < plan.values.length,
      groups: `WHERE NOT is_event AND turn <> ${VERSION_TURNS.end} GROUP BY ${columns.key}, ${momentOf(audit, "happened")}
        HAVING min(turn) < max(turn) OR min(happened) < max(happened)`,
      what: "a snapshot that corrects another, with untracked columns or --changed-at",
    },
  ];
  for (const { groups, what } of cases.filter(({ applies }) => applies)) {
    const [first] = await session.all<{ example: string }>(
      `SELECT ${columns.describe(columns.history.key)} AS example FROM ${statements} ${groups} LIMIT 1`,
    );
    if (!first) continue;
    throw new Scd2Error(
      "refused",
      `The sources cannot prove this table: they have ${what} (${first.example}). ` +
        `Check its files and history alone: scd2 check ${formatTableName(target.table.name)}`,
    );
  }
}
