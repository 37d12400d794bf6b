import type { TablePosition } from "../../catalog/table.ts";
import type { TableKind } from "../../history/open.ts";
import type { OptionsOf } from "../../options/derived.ts";
import type { CommonOptions, StageReport } from "../../run/options.ts";

export interface DescribeOptions extends OptionsOf<"describe">, CommonOptions {}

/** A number of rows, which is exact if the two are equal. */
export interface Bounds {
  readonly min: number;
  readonly max: number;
}

/** A table as it is at its current snapshot. Times are ISO 8601, in UTC. */
export interface DescribeResult extends TablePosition {
  readonly status: "unchanged";
  /** `table` is another engine's, which has `history` too if it can be read as one. */
  readonly kind: TableKind;
  /** The history that an `events` table serves. */
  readonly eventsOf: string | null;
  readonly location: string;
  /** Iceberg's. */
  readonly formatVersion: number;
  readonly committedAt: string | null;
  readonly columns: readonly {
    readonly name: string;
    readonly type: string;
    readonly required: boolean;
    readonly doc: string | null;
  }[];
  readonly history: {
    readonly key: readonly string[];
    readonly validFrom: string;
    readonly validTo: string;
    /** As `--open-end` takes it. */
    readonly openEnd: string;
    readonly endBound: "inclusive" | "exclusive";
    readonly timeZone: string;
    readonly untracked: readonly string[];
    readonly currentFlag: string | null;
    readonly surrogateKey: string | null;
  } | null;
  readonly layout: {
    readonly partitioning: string;
    readonly sortOrder: readonly string[];
    readonly mode: string;
    readonly targetFileBytes: number;
  };
  /** All of the table's properties, with secrets masked. */
  readonly properties: Readonly<Record<string, string>>;
  /** Null until scd2 has committed to the table. */
  readonly state: {
    /** How many loaded inputs it would recognise. */
    readonly inputs: number;
    /** The time of the last `--kind snapshot`. */
    readonly snapshotAt: string | null;
    readonly events: { readonly table: string; readonly latest: string | null; readonly feed: string | null } | null;
    readonly marks: readonly { readonly pull: string; readonly column: string; readonly value: string }[];
    /** The runs of days that a mart has built. */
    readonly periods: readonly { readonly start: string; readonly end: string }[];
  } | null;
  /** `open` and `closed` are null for a table that is no history. `deleted` are stored, but marked in delete files. */
  readonly rows: {
    readonly total: Bounds;
    readonly open: Bounds | null;
    readonly closed: Bounds | null;
    readonly deleted: Bounds;
  };
  /** `bytes` includes the delete files. `oldLayout` counts the data files of an earlier partitioning. */
  readonly files: {
    readonly data: number;
    readonly deletes: number;
    readonly bytes: number;
    readonly medianBytes: number;
    readonly partitions: number;
    readonly oldLayout: number;
  };
  readonly snapshots: number;
  readonly upkeep: {
    /** What a load would print about the table's files. */
    readonly notices: readonly string[];
    /** What `maintain --dry-run` would count, but for orphans. Null if it would refuse, for a reason in `notices`. */
    readonly work: {
      /** To be moved into a new layout. */
      readonly movedFiles: number;
      /** To be compacted. */
      readonly dataFiles: number;
      readonly deleteFiles: number;
      readonly eventFiles: number;
      readonly manifests: number;
      readonly snapshots: number;
    } | null;
  };
  /** Where the page was written. */
  readonly html: string | null;
  readonly stages: readonly StageReport[];
}

/** What the result says of the table. */
export type Description = Omit<DescribeResult, "status" | "html" | "stages">;
