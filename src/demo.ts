import { check } from "./checks/check.ts";
import type { CheckResult } from "./checks/types.ts";
import { chooseEngine } from "./engine/open.ts";
import { type GenerateResult, generate } from "./generate/generate.ts";
import { closedRows, sampleOf } from "./generate/rows.ts";
import { copyInit } from "./loader/copy-init.ts";
import { join } from "./loader/join.ts";
import type { LoadResult } from "./loader/options.ts";
import type { CommonOptions, ProgressEvent, StageReport } from "./run/options.ts";
import { withRun } from "./run/with-run.ts";

const LEVEL = 1;

export interface DemoResult extends Pick<CheckResult, "status" | "table" | "snapshotId" | "metadataLocation" | "rows"> {
  readonly generate: GenerateResult;
  readonly copyInit: LoadResult;
  readonly join: LoadResult;
  readonly check: CheckResult;
  /** One of the keys that the increment changed. */
  readonly changedId: number;
  /** Those of all four commands, named as in `join: stage`. */
  readonly stages: readonly StageReport[];
}

/** Runs `generate`, `copyInit`, `join` and `check` at level 1. It resets that level's sample data and table. */
export async function demo(options: CommonOptions = {}): Promise<DemoResult> {
  await chooseEngine("demo", options.engine);
  const stages: StageReport[] = [];
  const step = (command: string): CommonOptions & { level: number } => ({
    ...options,
    level: LEVEL,
    onProgress(event) {
      const named = namedFor(command, event);
      if (named.type === "finish") stages.push(named.report);
      options.onProgress?.(named);
    },
  });

  const steps = {
    generate: await generate(step("generate")),
    copyInit: await copyInit(step("copy_init")),
    join: await join(step("join")),
    check: await check(step("check")),
  };
  const changedId = await findChangedId(steps.generate.rows.initial, options);
  const { status, table, snapshotId, metadataLocation, rows } = steps.check;
  return { status, table, snapshotId, metadataLocation, rows, ...steps, changedId, stages };
}

function namedFor(command: string, event: ProgressEvent): ProgressEvent {
  if (event.type === "notice") return event;
  const stage = `${command}: ${event.stage}`;
  return event.type === "finish" ? { ...event, stage, report: { ...event.report, name: stage } } : { ...event, stage };
}

function findChangedId(initialRows: number, options: CommonOptions): Promise<number> {
  return withRun("demo", options, async (run) => {
    const session = await run.duckdb.session();
    const closed = closedRows(sampleOf(initialRows, null));
    return Number((await session.one<{ id: bigint }>(`SELECT min(id) AS id FROM (${closed})`)).id);
  });
}
