import type { TableName } from "../catalog/catalog.ts";
import type { Table } from "../catalog/table.ts";
import { Scd2Error } from "../errors.ts";
import { ancestors, currentSnapshot, snapshotById, withTag } from "../iceberg/metadata.ts";
import { readMetadata } from "../iceberg/metadata-file.ts";
import type { PrimitiveType, Snapshot, TableMetadata } from "../iceberg/types.ts";
import { MissingFileError, type Storage } from "../storage/storage.ts";

/** Keeps our latest snapshot, and so the state, from being expired. */
export const STATE_TAG = "scd2-state";
export const STATE_KEY = "scd2.state";

const STATE_VERSION = 1;
const INPUTS_KEPT = 500;

/** The events seen: a snapshot of the events table. */
export interface EventsState {
  readonly table: TableName;
  readonly snapshotId: string;
  /** The type of the first column that orders the events of one time, and those of the others. Null until it has a value. */
  readonly orderType?: PrimitiveType;
  readonly laterOrderTypes?: readonly (PrimitiveType | null)[];
  /** A `LatestEvent`, with its time in ISO form. */
  readonly latest?: string;
  readonly latestOrder?: string;
  /** Present once the events table has the columns for these: whether any event keeps a value, or is a truncate. */
  readonly holds?: { readonly kept: boolean; readonly truncates: boolean };
  readonly log?: LogState;
}

/** Of events that are in the order of a log. The times are in ISO form. */
export interface LogState {
  /** A `--feed`, or `replication`. */
  readonly feed: string;
  /** The latest time, once raised. */
  readonly until: string;
  /** The order columns of the last event, if they hold integers. */
  readonly position?: readonly (string | null)[];
  /** The time of the earliest row of a copy. */
  readonly firstCopy?: string;
}

/** The snapshots loaded. Times are ISO instants, and lists of them are packed. */
export interface TakenState {
  readonly whole: string;
  /** Those loaded with `keepMissing` or `scope`. */
  readonly partial: string;
  /** There may have been whole ones before those listed. */
  readonly cut?: true;
  /** The last one whose rows the history does not show, and the option to blame, if that is known. */
  readonly opaque?: { readonly time: string; readonly flag?: string };
  /** Digests of the values of these columns, by the time of their last snapshot. `others` is that of all the rest. */
  readonly scopes?: {
    readonly columns: readonly number[];
    readonly latest: Readonly<Record<string, readonly string[]>>;
    readonly others?: string;
  };
}

interface MarkState {
  readonly column: string;
  readonly type: string;
  readonly value: string;
  /** For a position in Postgres's log: the cluster's identifier, the slot, and the table's oid. */
  readonly log?: {
    readonly system: string;
    readonly slot: string;
    readonly table: number;
    /** The highest number that one of its columns has had. */
    readonly width: number;
    /** A fingerprint of what can change rows without a trace in the log. */
    readonly shape: string;
    /** The first part of each event's order. It grows when the log is followed from a new start. */
    readonly era: string;
  };
}

/** What an `alter` changed, as it was before or after. A property that is not set is null. */
export interface AlteredParts {
  readonly schemaId?: number;
  readonly specId?: number;
  readonly sortOrderId?: number;
  readonly properties?: Readonly<Record<string, string | null>>;
}

/** What the rows do not show. Each of our snapshots carries it whole. */
export interface LoadState {
  readonly version: number;
  /** Fingerprints of the latest inputs since copy_init, its own included, oldest first. */
  readonly inputs: readonly string[];
  /** When the last snapshot was taken, as an ISO instant. */
  readonly snapshotAt?: string;
  readonly taken?: TakenState;
  /** Format 3's form of `taken`: the latest times, oldest first. */
  readonly snapshots?: Readonly<Record<"whole" | "partial", readonly string[]>>;
  readonly events?: EventsState;
  /** The `LatestEvent` among those that a reset forgot. */
  readonly forgottenUntil?: string;
  readonly forgottenOrder?: string;
  /** The field ids of the columns whose change opens no version. Empty once they are cleared. */
  readonly untracked?: readonly number[];
  /** The field ids of the columns whose types were inferred from text, and never declared. */
  readonly inferred?: readonly number[];
  /** By a column's first field id, the type that a feed with no schema writes it in. Empty while it has had no value. */
  readonly encodings?: Readonly<Record<number, string>>;
  /** How far each pull has read, by its name. */
  readonly marks?: Readonly<Record<string, MarkState>>;
  /** By pull, then by source table: a fingerprint of the row-level policies that limited the last read. */
  readonly rowSecurity?: Readonly<Record<string, Readonly<Record<string, string>>>>;
  /** In a mart: the runs of days that are built, in order, by the fingerprint of the definition that built them. */
  readonly periods?: Readonly<Record<string, readonly { readonly first: number; readonly last: number }[]>>;
  /** Every `alter` so far, oldest first, for `rollback`. `sequence` is its snapshot's sequence number. */
  readonly alterations?: readonly {
    readonly sequence: number;
    readonly before: AlteredParts;
    readonly after: AlteredParts;
  }[];
  /** By the field id of a column that `alter` rewrote, the id that it had at first. */
  readonly firstIds?: Readonly<Record<number, number>>;
  /** What copy_init defined, for a rollback across a later one. Absent on another engine's table. */
  readonly definition?: {
    /** Differs for each copy_init. */
    readonly id: string;
    readonly specId: number;
    readonly sortOrderId: number;
    /** The `scd2.` table properties. */
    readonly properties: Readonly<Record<string, string>>;
  };
}

export function newState(definition?: LoadState["definition"]): LoadState {
  return { version: STATE_VERSION, inputs: [], definition };
}

export function withInput(state: LoadState, fingerprint: string | undefined): LoadState {
  if (fingerprint === undefined) return state;
  const inputs = [...state.inputs.filter((each) => each !== fingerprint), fingerprint].slice(-INPUTS_KEPT);
  return { ...state, inputs };
}

/** Our newest snapshot at or before this one. */
export function stateSnapshot(metadata: TableMetadata, snapshot: Snapshot | undefined): Snapshot | undefined {
  const line = snapshot ? ancestors(metadata, snapshot["snapshot-id"]) : [];
  const ours = line.find((each) => STATE_KEY in each.summary);
  const oldest = line.at(-1);
  if (ours || oldest?.["parent-snapshot-id"] === undefined) return ours;
  // Expiry has cut the line of parents; the tag bridges the gap.
  const tag = metadata.refs[STATE_TAG];
  const tagged = tag && snapshotById(metadata, tag["snapshot-id"]);
  return tagged && tagged["sequence-number"] < oldest["sequence-number"] ? tagged : undefined;
}

export function stateAt(metadata: TableMetadata, snapshot: Snapshot | undefined): LoadState | undefined {
  const text = stateSnapshot(metadata, snapshot)?.summary[STATE_KEY];
  if (text === undefined) return undefined;
  const state = JSON.parse(text) as LoadState;
  if (state.version === STATE_VERSION) return state;
  throw new Scd2Error("refused", `A newer scd2 wrote this table (state version ${state.version}). Upgrade scd2.`);
}

/** What a change needs in order to carry the state. */
export function carrying(state: LoadState | undefined): { summary: Record<string, string>; tag?: string } {
  return state ? { summary: { [STATE_KEY]: JSON.stringify(state) }, tag: STATE_TAG } : { summary: {} };
}

export function currentState(metadata: TableMetadata): LoadState | undefined {
  return stateAt(metadata, currentSnapshot(metadata));
}

/**
 * Another engine's rollback leaves our tag on a load that it undid. Once expiry has cut the line of parents, that
 * load would pass for loaded, so the tag is dropped.
 */
export async function withoutUndoneState(storage: Storage, table: Table): Promise<Table> {
  if (!(await isTagUndone(storage, table.metadata))) return table;
  return { ...table, metadata: withTag(table.metadata, STATE_TAG, undefined) };
}

/** Follows the line of parents through earlier metadata files, which still list the expired snapshots. */
async function isTagUndone(storage: Storage, metadata: TableMetadata): Promise<boolean> {
  const holder = stateSnapshot(metadata, currentSnapshot(metadata));
  const line = ancestors(metadata, metadata["current-snapshot-id"]);
  if (!holder || line.includes(holder)) return false;

  let parent = line.at(-1)?.["parent-snapshot-id"];
  for (const entry of metadata["metadata-log"].toReversed()) {
    const earlier = await readMetadata(storage, entry["metadata-file"]).catch((error: unknown) => {
      if (error instanceof MissingFileError) return undefined;
      throw error;
    });
    if (!earlier || !snapshotById(earlier, holder["snapshot-id"])) break;
    for (const snapshot of ancestors(earlier, parent)) {
      if (snapshot["snapshot-id"] === holder["snapshot-id"]) return false;
      parent = snapshot["parent-snapshot-id"];
      if (parent === undefined || snapshot["sequence-number"] < holder["sequence-number"]) return true;
    }
  }
  return false;
}
