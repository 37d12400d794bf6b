import type { Session } from "./engine.ts";
import { quoteText } from "./sql.ts";

const SAMPLES_PER_RANGE = 1000;

export interface RangeRequest {
  readonly select: string;
  /** The column to cut, quoted, and its SQL type. It must hold no NULL. */
  readonly column: string;
  readonly type: string;
  /** About how many rows the SELECT has. */
  readonly rows: number;
  readonly count: number;
}

/** Conditions that cut rows into ranges of about equal size. Fewer than `count` if values repeat much. */
export async function cutIntoRanges(
  session: Session,
  { select, column, type, rows, count }: RangeRequest,
): Promise<string[]> {
  if (count <= 1) return ["true"];
  const fractions = Array.from({ length: count - 1 }, (_, index) => (index + 1) / count);
  const share = Math.min(1, (count * SAMPLES_PER_RANGE) / rows);
  const cuts = await session.all<{ cut: string }>(`
    SELECT CAST(edge AS VARCHAR) AS cut FROM (
      SELECT DISTINCT unnest(quantile_disc(value, [${fractions.join(", ")}])) AS edge
      FROM (SELECT ${column} AS value FROM (${select}) WHERE random() < ${share})
    ) ORDER BY edge`);
  const edges = cuts.map(({ cut }) => `CAST(${quoteText(cut)} AS ${type})`);
  return [undefined, ...edges].map((low, index) => {
    const high = edges[index];
    return [low && `${column} >= ${low}`, high && `${column} < ${high}`].filter(Boolean).join(" AND ") || "true";
  });
}
