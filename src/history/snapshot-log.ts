// The times of the snapshots loaded. Every commit carries them, so they are packed.
import type { LoadState, TakenState } from "./state.ts";
import { formatTime, parseTime } from "./time.ts";

/** Over ten years of daily loads. */
const WHOLE_KEPT = 4000;
/** Of partial snapshots, and in format 3 of whole ones. */
export const RECENT_KEPT = 100;

/** Instants are in microseconds, and their lists ascend. */
export interface SnapshotLog extends Omit<TakenState, "whole" | "partial"> {
  readonly whole: readonly bigint[];
  readonly partial: readonly bigint[];
}

export function parseInstant(text: string): bigint {
  return BigInt(parseTime(text, "timestamptz", "UTC", "A snapshot's time"));
}

export function formatInstant(instant: bigint): string {
  return formatTime(instant, "timestamptz");
}

/** The first instant, a unit, and by how many units each gap exceeds the one before: `2024-01-01T00:00:00Z 86400000000 1 0*363`. */
function packed(instants: readonly bigint[]): string {
  const [first] = instants;
  if (first === undefined) return "";
  const gaps = instants.slice(1).map((instant, index) => instant - (instants[index] ?? 0n));
  const divisor = (a: bigint, b: bigint): bigint => (b === 0n ? a : divisor(b, a % b));
  const unit = gaps.reduce(divisor, 0n);
  const runs: { excess: bigint; count: number }[] = [];
  for (const [index, gap] of gaps.entries()) {
    const [excess, last] = [(gap - (gaps[index - 1] ?? 0n)) / unit, runs.at(-1)];
    if (last?.excess === excess) last.count++;
    else runs.push({ excess, count: 1 });
  }
  const words = runs.map(({ excess, count }) => excess.toString(36) + (count > 1 ? `*${count}` : ""));
  return [formatInstant(first), unit, ...words].join(" ");
}

/** `parseInt` would round a gap of centuries. */
function fromBase36(text: string): bigint {
  if (text.startsWith("-")) return -fromBase36(text.slice(1));
  return [...text].reduce((value, digit) => value * 36n + BigInt(Number.parseInt(digit, 36)), 0n);
}

function unpacked(text: string): bigint[] {
  if (text === "") return [];
  const [first = "", unit = "0", ...words] = text.split(" ");
  let [instant, gap] = [parseInstant(first), 0n];
  const instants = [instant];
  for (const word of words) {
    const [digits = "", count = "1"] = word.split("*");
    const excess = fromBase36(digits) * BigInt(unit);
    for (let left = Number(count); left > 0; left--) {
      gap += excess;
      instant += gap;
      instants.push(instant);
    }
  }
  return instants;
}

export function ascending(instants: readonly bigint[]): bigint[] {
  return [...new Set(instants)].sort((a, b) => Number(a - b));
}

/** Format 2 has the last time alone, and does not say whether that snapshot was whole. */
function earlierLog({ snapshots, snapshotAt, untracked, definition }: LoadState): SnapshotLog {
  const texts = snapshots ?? { whole: [], partial: snapshotAt === undefined ? [] : [snapshotAt] };
  const [whole, partial] = [ascending(texts.whole.map(parseInstant)), ascending(texts.partial.map(parseInstant))];
  const last = ascending([...whole, ...partial]).at(-1);
  const opaque = untracked ? last : partial.at(-1);
  return {
    whole,
    partial,
    cut: last !== undefined || !definition || undefined,
    opaque: opaque === undefined ? undefined : { time: formatInstant(opaque), flag: untracked && "--untracked" },
  };
}

export function snapshotLog(state: LoadState): SnapshotLog {
  const { taken } = state;
  // An earlier release carries `taken` along, and records its own snapshots beside it.
  if (!taken || state.snapshots) return earlierLog(state);
  return { ...taken, whole: unpacked(taken.whole), partial: unpacked(taken.partial) };
}

export function withSnapshotLog({ snapshots: _earlier, ...state }: LoadState, log: SnapshotLog): LoadState {
  const taken = {
    whole: packed(log.whole.slice(-WHOLE_KEPT)),
    partial: packed(log.partial.slice(-RECENT_KEPT)),
    cut: log.cut ?? (log.whole.length > WHOLE_KEPT || undefined),
    opaque: log.opaque,
    scopes: log.scopes,
  };
  return { ...state, taken };
}
