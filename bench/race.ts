import { type Bench, isWanted, type Measurements, progress, type Sample } from "./bench.ts";
import { formatBytes, formatSeconds } from "./report/format.ts";

export interface Contender {
  readonly name: string;
  readonly rows: number;
  /** Default: `--runs`. */
  readonly runs?: number;
  /** Resets the table, times one process and throws unless its result is right. */
  attempt(): Promise<Sample>;
}

/** Runs the contenders in turn, round after round, so that a slow spell of the machine hits them all alike. */
export async function race(bench: Bench, contenders: readonly Contender[]): Promise<Measurements> {
  const wanted = contenders.filter(({ name }) => isWanted(bench, name));
  const runsOf = (contender: Contender): number => contender.runs ?? bench.runs;
  const measurements: Measurements = {};
  for (let round = 1; wanted.some((contender) => round <= runsOf(contender)); round++) {
    for (const contender of wanted) {
      const { name, rows } = contender;
      if (round > runsOf(contender) || measurements[name]?.failure) continue;
      const label = `${name}, run ${round} of ${runsOf(contender)}`;
      try {
        const sample = await contender.attempt();
        measurements[name] = { rows, samples: [...(measurements[name]?.samples ?? []), sample] };
        progress(`${label}: ${describeSample(sample)}`);
      } catch (error) {
        // One contender's failure must not cost the others' hour.
        measurements[name] = { rows, samples: [], failure: (error as Error).message };
        progress(`${label} FAILED: ${(error as Error).message}`);
      }
    }
  }
  return measurements;
}

function describeSample({ seconds, cpuSeconds, peakBytes, stages = {} }: Sample): string {
  const totals = `${formatSeconds(seconds)}, CPU ${formatSeconds(cpuSeconds)}, peak ${formatBytes(peakBytes)}`;
  const parts = Object.entries(stages).map(([name, spent]) => `${name} ${formatSeconds(spent)}`);
  return parts.length === 0 ? totals : `${totals} (${parts.join(", ")})`;
}
