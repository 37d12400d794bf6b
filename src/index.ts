export { type ErrorKind, Scd2Error } from "./errors.ts";
export { type GenerateOptions, type GenerateResult, generate } from "./generate/generate.ts";
export type { CommonOptions, ProgressEvent, StageReport } from "./run/options.ts";
