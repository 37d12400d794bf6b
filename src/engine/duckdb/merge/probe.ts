import { sumOf } from "../../../collections.ts";
import { countDataFiles, planFiles } from "../../../iceberg/scan.ts";
import type { RangeFilter, ScanFile } from "../../../iceberg/types.ts";
import { compareValues } from "../../../iceberg/values.ts";
import { type Stage, secondsSince } from "../../context.ts";
import { namingDamage } from "../../damage.ts";
import type { Period } from "../../merge.ts";
import { keyFilters, narrow, narrowColumns, touched } from "../../narrow.ts";
import { inBatches, suspectsOf } from "../fetch.ts";
import { selectRows } from "../select.ts";
import type { Workspace } from "./workspace.ts";

const touchedRows = ({ history }: Workspace): string => touched(history, "incoming", "deletes");

/** Adds to `related` what these files hold of the source's keys, reading key and validity columns only. */
async function probeFiles(work: Workspace, stage: Stage, files: readonly ScanFile[]): Promise<void> {
  const { run, session, history, keys, slices } = work;
  const columns = narrowColumns(history);
  const rowsOf = (some: readonly ScanFile[]): number => sumOf(some, ({ file }) => file.record_count);
  for (const file of files) work.files.push(file);
  stage.expect(rowsOf(files));
  for await (const batch of inBatches(run, files, columns)) {
    const start = performance.now();
    const stored = narrow(history, await selectRows(session, work.target.metadata, columns, batch, work.numberOf));
    await namingDamage(session, suspectsOf(batch), async () => {
      for (const slice of slices) {
        await session.run(`INSERT INTO related SELECT * FROM (SELECT * FROM (${stored}) WHERE ${slice})
          SEMI JOIN (SELECT ${keys} FROM ${touchedRows(work)} WHERE ${slice}) USING (${keys})`);
      }
    });
    const bytes = sumOf(batch, ({ file }) => sumOf(columns, (field) => file.column_sizes.get(field.id) ?? 0));
    stage.done({ name: `${batch.length} files`, rows: rowsOf(batch), bytes, seconds: secondsSince(start) });
  }
}

/** Each list selects closed files that the source could match or overlap. */
async function closedPeriodFilters(work: Workspace): Promise<RangeFilter[][]> {
  const { history, rules } = work;
  const periods: Period[] = [];
  for (const slice of work.slices) {
    const within = (relation: string): string => `(SELECT * FROM ${relation} WHERE ${slice})`;
    const period = await rules.closedPeriod(within(touchedRows(work)), within("related"));
    if (period) periods.push(period);
  }
  const inOrder = (a: Period["first"], b: Period["first"]): number => compareValues(history.timeType, a, b);
  const [first] = periods.map((period) => period.first).sort(inOrder);
  const lasts = periods.flatMap(({ last }) => last ?? []).sort(inOrder);
  if (first === undefined) return [];
  return rules.closedFilters({ first, last: lasts.length === periods.length ? lasts.at(-1) : undefined });
}

/** Open versions first, and closed ones as far as needed. */
export async function probe(work: Workspace, stage: Stage): Promise<void> {
  const { run, base, history, target, staged } = work;
  if (!base || (staged.versions === 0 && !staged.deletes)) return;
  const inKeyRange = await keyFilters(work.session, history, touchedRows(work));
  const open = await planFiles(run.storage, target.metadata, base, [work.rules.openFilter, ...inKeyRange]);
  await probeFiles(work, stage, open);
  if (open.length === (await countDataFiles(run.storage, target.metadata, base))) return;

  const closed = new Map<string, ScanFile>();
  for (const inPeriod of await closedPeriodFilters(work)) {
    for (const each of await planFiles(run.storage, target.metadata, base, [...inPeriod, ...inKeyRange])) {
      closed.set(each.file.file_path, each);
    }
  }
  for (const { file } of open) closed.delete(file.file_path);
  await probeFiles(work, stage, [...closed.values()]);
}
