import type { GroupOptions } from "../options/derived.ts";

/** Accepted by every command. */
export interface CommonOptions extends GroupOptions<"common"> {
  /** Stops the command, which cleans up and leaves the table whole. */
  readonly signal?: AbortSignal;
  readonly onProgress?: (event: ProgressEvent) => void;
}

export interface StageReport {
  readonly name: string;
  readonly seconds: number;
  readonly rows: number;
  readonly bytes: number;
}

export type ProgressEvent =
  | { readonly type: "start"; readonly stage: string }
  | { readonly type: "advance"; readonly stage: string; readonly rows: number; readonly expectedRows: number }
  | { readonly type: "finish"; readonly stage: string; readonly report: StageReport }
  | { readonly type: "notice"; readonly message: string };
