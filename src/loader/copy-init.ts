import { randomUUID } from "node:crypto";
import { retryOnConflict } from "../catalog/commit.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import { historyProperties } from "../history/settings.ts";
import { newState } from "../history/state.ts";
import { checkTimeZone } from "../history/time.ts";
import { tinyFilesAhead, tinyPartitions } from "../history/tiny-partitions.ts";
import type { Run } from "../run/run.ts";
import { withRun } from "../run/with-run.ts";
import { TABLE_PREFIX, tableListing } from "../sources/input.ts";
import { defineTable } from "./define.ts";
import { initialOptions } from "./initial-options.ts";
import { resultOf, runLoad } from "./load.ts";
import type { CopyInitOptions, LoadOptions, LoadResult } from "./options.ts";
import { sourceReader, withOrderIn } from "./read-source.ts";
import { type Request, readRequest, timed } from "./request.ts";

/** Creates a table from its initial rows, or replaces the rows of one, as one snapshot or not at all. */
export function copyInit(given: CopyInitOptions): Promise<LoadResult> {
  return withRun("copy_init", given, async (run) => {
    const replace = given.replace === true || given.level !== undefined;
    return createTable(run, await readRequest(run, given, "init"), replace, given);
  });
}

/** `copyInit` within a run. `given` are the options that did not come from the table's defaults. */
export async function createTable(
  run: Run,
  request: Request,
  replace: boolean,
  given: LoadOptions = request.options,
): Promise<LoadResult> {
  const { name, listing } = request;
  const asked = timed(request.options);

  const outcome = await retryOnConflict(run, name, async (existing) => {
    if (existing && !replace) {
      throw new Scd2Error(
        "usage",
        `The table ${formatTableName(name)} exists. Add to it with join, or start it anew with --replace.`,
      );
    }
    // A table that is rebuilt from itself must not lose what another writer has added since it was listed.
    const isOwn = existing && listing.location === TABLE_PREFIX + formatTableName(name);
    const hints = { options: asked, timeZone: checkTimeZone(asked.timeZone ?? "UTC") };
    const made = await runLoad(run, {
      command: "copy_init",
      request: isOwn ? { ...request, listing: tableListing(existing) } : request,
      hints,
      async define(source) {
        const options = await initialOptions(run, source, given, withOrderIn(source, asked));
        const reading = await sourceReader(run, source, options.deleteWhen);
        const { table, history } = await reading(() => defineTable(run, { ...request, options }, source, existing));
        const state = newState({
          id: randomUUID(),
          specId: table.metadata["default-spec-id"],
          sortOrderId: table.metadata["default-sort-order-id"],
          properties: historyProperties(history),
        });
        return { table, history, options, state };
      },
    });
    const { table, history, options } = made.defined;
    const tiny = options.dryRun
      ? tinyFilesAhead(table, history, made.files.added, made.rows.added)
      : // The load has landed, so advice that cannot be worked out must not fail it.
        await tinyPartitions(run.storage, made.table, history).catch(() => undefined);
    if (tiny) run.notice(tiny);
    return made;
  });
  return resultOf(run, outcome);
}
