// A dropped table's files stay, so that it can be registered again. A note beside its folders tells them from those of
// a first load that was killed, which look the same.
import { joinLocation } from "../location.ts";
import type { Storage } from "../storage/storage.ts";

export function droppedNote(location: string): string {
  return joinLocation(location, "scd2-dropped.txt");
}

/** The location itself, or if a dropped table lies there, `.2`, `.3` and so on after it. No table's name has a dot. */
export async function vacantLocation(storage: Storage, location: string): Promise<string> {
  for (let number = 1; ; number++) {
    const place = number === 1 ? location : `${location}.${number}`;
    // S3 denies this to a writer that may not list. Whatever deletes files looks for the note too.
    if (!(await storage.stat(droppedNote(place)).catch(() => undefined))) return place;
  }
}
