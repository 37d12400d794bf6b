import { randomUUID } from "node:crypto";
import { retryOnConflict } from "../catalog/commit.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import { historyProperties } from "../history/settings.ts";
import { newState, withInput } from "../history/state.ts";
import { withRun } from "../run/with-run.ts";
import { writeTarget } from "../tablefiles/target.ts";
import { apply, readSource, resultOf } from "./apply.ts";
import { defineTable } from "./define.ts";
import type { CopyInitOptions, LoadResult } from "./options.ts";
import { initialOptions, readingSource } from "./read-source.ts";
import { readRequest } from "./request.ts";

/** Creates a table from its initial rows, or replaces the rows of one, as one snapshot or not at all. */
export function copyInit(given: CopyInitOptions): Promise<LoadResult> {
  return withRun("copy_init", given, async (run) => {
    const request = await readRequest(run, given, "init");
    const { name } = request;

    const outcome = await retryOnConflict(run, name, async (existing) => {
      if (existing && !given.replace && given.level === undefined) {
        throw new Scd2Error(
          "usage",
          `The table ${formatTableName(name)} exists. Add to it with join, or start it anew with --replace.`,
        );
      }
      const source = await readSource(run, request);
      const options = await initialOptions(run, source, given, request.options);
      const { metadata, history } = await readingSource(run, source, options, () =>
        defineTable(run, { ...request, options }, source, existing?.metadata),
      );
      const state = newState({
        id: randomUUID(),
        specId: metadata["default-spec-id"],
        sortOrderId: metadata["default-sort-order-id"],
        properties: historyProperties(history),
      });
      const load = { run, options, history, target: writeTarget(metadata, history.key), base: undefined };
      const table = { name, metadata, metadataLocation: existing?.metadataLocation };
      return apply(load, table, source, { command: "copy_init", state: withInput(state, request.fingerprint) });
    });
    return resultOf(run, outcome);
  });
}
