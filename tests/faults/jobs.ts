import { ALTER_JOBS } from "./alter-jobs.ts";
import { ERASE_JOBS } from "./erase-jobs.ts";
import { EXPORT_JOBS } from "./export-jobs.ts";
import type { Feature } from "./job.ts";
import { MART_JOBS } from "./mart-jobs.ts";
import { PULL_JOBS } from "./pull-jobs.ts";
import { TABLE_JOBS } from "./table-jobs.ts";

export const JOBS = { ...TABLE_JOBS, ...ALTER_JOBS, ...ERASE_JOBS, ...PULL_JOBS, ...MART_JOBS, ...EXPORT_JOBS };

export type JobName = keyof typeof JOBS;

export function jobsWith(feature: Feature | undefined): JobName[] {
  const names = Object.keys(JOBS) as JobName[];
  if (feature === "source") return names.filter((name) => name in PULL_JOBS);
  return feature === "commit" ? names.filter((name) => !(name in EXPORT_JOBS)) : names;
}
