// The records that a load leaves out under --max-rejects.

import { Scd2Error } from "../errors.ts";
import { counted } from "../text.ts";

export interface Rejected {
  readonly location: string;
  /** Its `SOURCE_ROW`. */
  readonly place: number;
  /** The refusal that it would be. */
  readonly error: Scd2Error;
  /** As much of it as was read, for the user. */
  readonly record: unknown;
  /**
   * For a record whose cells may be out of place: whether it could be that of a key which the source seems to lack.
   * `isStored` says whether the table has the key that it was read with.
   */
  mayHide?(missing: string, isStored: boolean): boolean;
}

export class Rejects {
  readonly max: number;
  /**
   * Set where a key that the source lacks is closed. A reader then passes each rejected record on with the cells of
   * these columns that it is sure of, and otherwise leaves it out.
   */
  readonly key: readonly string[] | undefined;
  /** How many stored rows were read in the place of such records. */
  standIns = 0;
  readonly #records = new Map<string, Rejected>();

  constructor(max: number, key?: readonly string[]) {
    this.max = max;
    this.key = key;
  }

  get records(): Rejected[] {
    return [...this.#records.values()];
  }

  find(location: string, place: number): Rejected | undefined {
    return this.#records.get(`${place} ${location}`);
  }

  /** A record counts once, for its first fault. One too many refuses the load. */
  add(rejected: Rejected): void {
    const { location, place, error } = rejected;
    if (this.find(location, place)) return;
    if (this.#records.set(`${place} ${location}`, rejected).size <= this.max) return;
    throw new Scd2Error(
      "refused",
      `More than ${counted(this.max, "record")} cannot be read, which is all that --max-rejects allows.\n${error.message}`,
    );
  }
}

/** Refuses the source, unless the load takes rejects. */
export function reject(rejects: Rejects | undefined, rejected: Rejected): void {
  if (!rejects) throw rejected.error;
  rejects.add(rejected);
}
