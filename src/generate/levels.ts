import { Scd2Error } from "../errors.ts";
import { joinLocation } from "../location.ts";
import type { Config } from "../options/config.ts";

const INITIAL_ROWS = [1_000_000, 10_000_000, 100_000_000, 1_000_000_000];

/** The rows of a level's initial load. Its increment has a tenth as many. */
export function levelRows(level: number): number {
  const rows = typeof level === "number" ? INITIAL_ROWS[level - 1] : undefined;
  if (rows === undefined) {
    throw new Scd2Error("usage", `There is no level ${level}. Choose 1 (1M rows), 2 (10M), 3 (100M) or 4 (1B).`);
  }
  return rows;
}

export function levelTable(level: number): string {
  levelRows(level);
  return `default.level${level}`;
}

export function levelSources(config: Config, level: number): { init: string; incr: string } {
  levelRows(level);
  return { init: joinLocation(config.source, `init${level}`), incr: joinLocation(config.source, `incr${level}`) };
}
