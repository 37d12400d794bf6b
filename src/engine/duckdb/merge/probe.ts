// Finds the stored versions that the source could replace or overlap, and puts them into `related`.
import { sumOf } from "../../../collections.ts";
import { countDataFiles, mayMatch, planFiles } from "../../../iceberg/scan.ts";
import type { RangeFilter, ScanFile, Snapshot, Value } from "../../../iceberg/types.ts";
import { compareValues, decodeValue } from "../../../iceberg/values.ts";
import { type Stage, startPart } from "../../context.ts";
import { namingDamage } from "../../damage.ts";
import type { Period } from "../../merge.ts";
import { keyFilters, narrow, narrowColumns, touched } from "../../narrow.ts";
import { countRows } from "../../session.ts";
import { literal } from "../../types.ts";
import { MICROS_PER_DAY } from "../../value-text.ts";
import { inBatches, rowsOf, suspectsOf } from "../fetch.ts";
import { locateRows } from "../locate.ts";
import { selectRows } from "../select.ts";
import type { Workspace } from "./workspace.ts";

/** Some of the source's keys. */
interface Sought {
  readonly relation: string;
  readonly filters: readonly RangeFilter[];
  /** As in `Workspace`. */
  readonly slices: readonly string[];
}

const touchedRows = ({ history }: Workspace): string => touched(history, "incoming", "deletes");

/** Adds to `related` what these files hold of the keys, reading key and validity columns only. */
async function probeFiles(work: Workspace, stage: Stage, files: readonly ScanFile[], sought: Sought): Promise<void> {
  const { run, session, history, keys } = work;
  const columns = narrowColumns(history);
  for (const file of files) work.files.push(file);
  const located = await locateRows(run, files, history.key, { ...work.wanted, filters: sought.filters });
  stage.expect(rowsOf(located.files));
  for await (const batch of inBatches(run, located.files, columns, located.wanted)) {
    const done = startPart(stage);
    const stored = narrow(history, await selectRows(session, work.target.metadata, columns, batch, work.numberOf));
    await namingDamage(session, suspectsOf(batch), async () => {
      for (const slice of sought.slices) {
        await session.run(`INSERT INTO related SELECT * FROM (SELECT * FROM (${stored}) WHERE ${slice})
          SEMI JOIN (SELECT ${keys} FROM ${sought.relation} WHERE ${slice}) USING (${keys})`);
      }
    });
    const bytes = sumOf(batch, ({ file }) => sumOf(columns, (field) => file.column_sizes.get(field.id) ?? 0));
    done(`${batch.length} files`, rowsOf(batch), bytes);
  }
}

/** A SELECT for each slice, of the source's rows that may meet a closed version. */
function reachingBack(work: Workspace): string[] {
  return work.slices.map((slice) => {
    const within = (relation: string): string => `(SELECT * FROM ${relation} WHERE ${slice})`;
    return work.rules.reachingBack(within(touchedRows(work)), within("related"));
  });
}

/** Each list selects closed files that the source could match or overlap. */
async function closedPeriodFilters(work: Workspace): Promise<RangeFilter[][]> {
  const { history, rules } = work;
  const periods: Period[] = [];
  for (const rows of reachingBack(work)) {
    const period = await rules.periodOf(rows);
    if (period) periods.push(period);
  }
  const inOrder = (a: Period["first"], b: Period["first"]): number => compareValues(history.timeType, a, b);
  const [first] = periods.map((period) => period.first).sort(inOrder);
  const lasts = periods.flatMap(({ last }) => last ?? []).sort(inOrder);
  if (first === undefined) return [];
  return rules.closedFilters({ first, last: lasts.length === periods.length ? lasts.at(-1) : undefined });
}

async function closedFiles(work: Workspace, base: Snapshot, open: readonly ScanFile[]): Promise<ScanFile[]> {
  const { run, target, wanted } = work;
  if (open.length === (await countDataFiles(run.storage, target.metadata, base))) return [];
  const closed = new Map<string, ScanFile>();
  for (const inPeriod of await closedPeriodFilters(work)) {
    for (const each of await planFiles(run.storage, target.metadata, base, [...inPeriod, ...wanted.filters])) {
      closed.set(each.file.file_path, each);
    }
  }
  for (const { file } of open) closed.delete(file.file_path);
  return [...closed.values()];
}

/** 9999-12-31. */
const LAST_DAY = 2_932_896;

/** No version in these files starts or ends later. Undefined if their bounds do not tell. */
function latestTime({ history }: Workspace, files: readonly ScanFile[]): Value | undefined {
  const { validFrom, validTo, timeType } = history;
  const bounds = files.flatMap(({ file }) => [validFrom, validTo].map(({ id }) => file.upper_bounds.get(id)));
  if (!bounds.every((bound) => bound !== undefined)) return undefined;
  const times = bounds.map((bound) => decodeValue(timeType, bound));
  // Another writer's "infinity" has no literal.
  const limit = timeType === "date" ? LAST_DAY : LAST_DAY * Number(MICROS_PER_DAY);
  if (times.some((time) => Number(time) > limit)) return undefined;
  return times.sort((a, b) => compareValues(timeType, a, b)).at(-1);
}

/** A few late rows open the closed files, but only their own keys are looked for there. */
async function probeClosed(work: Workspace, stage: Stage, files: readonly ScanFile[]): Promise<void> {
  const { session, history, target, keys, staged, slices } = work;
  const latest = latestTime(work, files);
  const early = latest === undefined ? "true" : `starts <= ${literal(history.timeType, latest)}`;
  for (const [index, rows] of reachingBack(work).entries()) {
    const into = index === 0 ? "CREATE OR REPLACE TABLE late AS" : "INSERT INTO late";
    await session.run(`${into} SELECT ${keys} FROM (${rows}) WHERE ${early}`);
  }
  const filters = await keyFilters(session, history, "late");
  const fitsOneSlice = (await countRows(session, "late")) * slices.length <= staged.versions;
  const holders = files.filter(({ file }) => mayMatch(target.metadata, file, filters));
  await probeFiles(work, stage, holders, { relation: "late", filters, slices: fitsOneSlice ? ["true"] : slices });
  await session.run("DROP TABLE late");
}

/** Open versions first, and closed ones as far as needed. */
export async function probe(work: Workspace, stage: Stage): Promise<void> {
  const { run, base, history, target, staged, slices } = work;
  if (!base || (staged.versions === 0 && !staged.deletes)) return;
  const relation = touchedRows(work);
  const filters = await keyFilters(work.session, history, relation);
  work.wanted.filters.push(...filters);
  const open = await planFiles(run.storage, target.metadata, base, [work.rules.openFilter, ...filters]);
  await probeFiles(work, stage, open, { relation, filters, slices });
  const closed = await closedFiles(work, base, open);
  if (closed.length > 0) await probeClosed(work, stage, closed);
}
