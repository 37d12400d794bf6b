/** How a table's rows form a history. `copyInit` stores them; other commands need them for other engines' tables. */
export interface TableSettings {
  /** Default: `id`. */
  readonly key?: readonly string[];
  /** Default: `eff_from_dt`. */
  readonly validFrom?: string;
  /** Default: `eff_to_dt`. */
  readonly validTo?: string;
  /** An ISO date or time, or `"null"`. */
  readonly openEnd?: string;
  /** Default: inclusive for dates, exclusive for timestamps. */
  readonly endBound?: "inclusive" | "exclusive";
  /** The zone in which instants become dates and clock times. Default: UTC. */
  readonly timeZone?: string;
}
