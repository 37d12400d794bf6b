import { formatTableName } from "../catalog/table-name.ts";
import { sumOf } from "../collections.ts";
import { secondsSince } from "../engine/context.ts";
import { mentionedIn } from "../engine/expressions.ts";
import { Scd2Error } from "../errors.ts";
import { FILE_KEYS } from "../options/derived.ts";
import { OPTIONS } from "../options/table.ts";
import { keysFor } from "../options/values.ts";
import { publicError } from "../run/failure.ts";
import type { Run } from "../run/run.ts";
import { withRun } from "../run/with-run.ts";
import { counted, formatCount } from "../text.ts";
import { Builder } from "./builder.ts";
import { compare } from "./compare.ts";
import { defineMart, type Mart, settingOf, termsOf } from "./definition.ts";
import { findMartTable, martState, stalePeriods } from "./layout.ts";
import { expectManifest, record } from "./manifest.ts";
import type { MartComparison, MartOptions, MartPeriod, MartResult } from "./options.ts";
import { type Days, formatDay, periodsAsked, spanOf } from "./periods.ts";
import { originOf, pullNameOf } from "./relation.ts";

const DEFAULT_TOLERANCE = Number(OPTIONS.tolerance.default);

/** Builds the periods of a `[mart.NAME]` section in order, each as one snapshot or not at all. */
export function mart(options: MartOptions): Promise<MartResult> {
  return withRun("mart", options, async (run) => {
    const definition = defineMart(run.config, options.name);
    const asked = periodsAsked(definition, options);
    checkOptions(run, definition, options);
    const other = options.compare === undefined ? undefined : await originOf(run, options.compare, process.cwd());

    const periods = asked.length > 0 ? await buildAll(run, definition, options, asked) : [];

    const table = await findMartTable(run, definition);
    noticeStale(run, stalePeriods(martState(table?.metadata), definition));
    const name = formatTableName(definition.table);
    if (other && !table) throw new Scd2Error("usage", `There is no ${name} to compare yet. Build a period first.`);
    const tolerance = options.tolerance ?? DEFAULT_TOLERANCE;
    const comparison =
      other && table && (await compare(run, { mart: definition, table, periods: asked, other, tolerance }));
    return {
      status: statusOf(options, periods, comparison),
      table: name,
      snapshotId: table?.metadata["current-snapshot-id"]?.toString() ?? null,
      metadataLocation: table?.metadataLocation ?? null,
      rows: {
        facts: sumOf(periods, ({ rows }) => rows.facts),
        unmatched: sumOf(periods, ({ rows }) => rows.unmatched),
        written: sumOf(periods, ({ rows }) => rows.written),
      },
      periods,
      skipped: asked.length - periods.length,
      ...(comparison && { comparison }),
      stages: run.stages(),
    };
  });
}

function checkOptions(run: Run, definition: Mart, { compare: other, tolerance }: MartOptions): void {
  if (tolerance !== undefined && (other === undefined || !(tolerance >= 0 && tolerance < 1))) {
    throw new Scd2Error("usage", "--tolerance goes with --compare, and is a share from 0 to below 1, such as 1e-6.");
  }
  const pulled = [definition.facts, definition.lookup?.origin, other].find((text) => pullNameOf(text ?? ""));
  if (pulled) run.engine.expectPull(pulled);
}

/** Data that fails one period says nothing about the next, so that is tried. Any other failure ends the run. */
async function buildAll(
  run: Run,
  definition: Mart,
  options: MartOptions,
  asked: readonly Days[],
): Promise<MartPeriod[]> {
  const { dryRun } = options;
  const skipsBuilt = options.missing || options.compare !== undefined;
  if (!dryRun) await expectManifest(definition);
  await noticeIdleSettings(run, definition);
  const builder = new Builder(run, definition, options, spanOf(asked).last);
  const done: MartPeriod[] = [];
  const refused: { period: string; message: string }[] = [];
  // Starting the table anew drops the periods that were skipped before it, so they get a second turn.
  const turns = [...asked];
  try {
    for (const [turn, days] of turns.entries()) {
      const [period, started] = [formatDay(days.last), performance.now()];
      try {
        if (skipsBuilt && (await builder.isBuilt(days))) {
          if (options.replace && turn < asked.length) turns.push(days);
          continue;
        }
        const { rows, table } = await builder.build(days);
        const entry = { period, seconds: secondsSince(started), rows };
        done.push({ ...entry, status: dryRun ? "dry-run" : "committed" });
        const snapshotId = table?.metadata["current-snapshot-id"];
        if (!dryRun) await record(run, definition, { ...entry, status: "committed", snapshotId });
        if (rows.unmatched > 0) run.notice(describeUnmatched(definition, period, rows));
      } catch (error) {
        const { kind, message } = publicError(error, { secrets: run.config.secrets, stopped: run.signal.aborted });
        const seconds = secondsSince(started);
        if (!dryRun) await record(run, definition, { period, status: "failed", seconds, error: message });
        if (kind !== "refused") throw error;
        refused.push({ period, message });
        if (builder.lacksLookup) break;
      }
    }
  } finally {
    await builder.close();
  }
  const [first, ...more] = refused;
  if (!first) return done.sort((a, b) => (a.period < b.period ? -1 : 1));
  const others = more.length > 0 ? `\nAlso refused: ${more.map(({ period }) => period).join(", ")}.` : "";
  const built = done.length > 0 && !dryRun ? `\nBuilt: ${counted(done.length, "other period")}.` : "";
  // A refused period that an earlier run built still counts as built.
  const resume =
    built && `${built} ${skipsBuilt ? "--missing skips those" : "Run each refused one again with --date"}.`;
  throw new Scd2Error("refused", `The period ${first.period} stays as it was. ${first.message}${others}${resume}`);
}

function describeUnmatched({ lookup }: Mart, period: string, { facts, unmatched }: MartPeriod["rows"]): string {
  const fate = lookup?.join === "left" ? "kept, with NULL in its columns" : "left out";
  return `${period}: no match in the lookup for ${formatCount(unmatched)} of ${counted(facts, "fact")} (${fate}).`;
}

function noticeStale(run: Run, stale: readonly Days[]): void {
  if (stale.length === 0) return;
  const { first, last } = spanOf(stale);
  run.notice(
    `An earlier definition of the mart built ${counted(stale.length, "period")}. ` +
      `To build anew, run it with --start ${formatDay(first)} --end ${formatDay(last)} --missing.`,
  );
}

function statusOf(
  { dryRun }: MartOptions,
  periods: readonly MartPeriod[],
  comparison: MartComparison | undefined,
): MartResult["status"] {
  if (comparison) return comparison.examples.length === 0 ? "passed" : "failed";
  if (dryRun) return "dry-run";
  return periods.length > 0 ? "committed" : "unchanged";
}

/** Tells of the section's own keys that do nothing with its facts and lookup. */
async function noticeIdleSettings(run: Run, mart: Mart): Promise<void> {
  const section = run.config.marts.get(mart.name);
  const isOwn = (key: string): boolean => Boolean(section?.get(key)?.text()) && !section?.get(key)?.lent;
  const kindOf = async (text: string): Promise<string> => (await originOf(run, text, run.config.baseDir)).kind;
  const idle = (key: string, reason: string): void =>
    run.notice(`${settingOf(mart.name, key)} has no effect: ${reason}.`);

  if (isOwn("partition_column") && (await kindOf(mart.facts)) !== "files") {
    idle("partition_column", "it names the folders of files, and the facts are none");
  }
  const fileKeys = keysFor(FILE_KEYS).filter(isOwn);
  if (fileKeys.length === 0) return;
  const origins = mart.lookup ? [mart.facts, mart.lookup.origin] : [mart.facts];
  if ((await Promise.all(origins.map(kindOf))).every((kind) => kind === "table")) {
    for (const key of fileKeys) idle(key, "the mart reads only tables, whose columns have their types");
  } else if (isOwn("types")) {
    const unused = Object.keys(mart.fileOptions?.types ?? {}).filter((name) => !usesColumn(mart, name));
    for (const name of unused) idle(`types for "${name}"`, "the mart uses no column of that name");
  }
}

function usesColumn(mart: Mart, name: string): boolean {
  const { time, factsWhere, lookup } = mart;
  const isMentioned = mentionedIn([
    factsWhere,
    lookup?.where,
    ...(lookup?.on.flatMap((pair) => [pair.fact, pair.lookup]) ?? []),
    ...(lookup?.latestBy ?? []),
    ...termsOf(mart),
  ]);
  return name.toLowerCase() === time.toLowerCase() || isMentioned(name);
}
