import assert from "node:assert/strict";
import { mkdir } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import type { IfExists } from "../../src/export/options.ts";
import { exportTable, join } from "../../src/index.ts";
import { localPathOf } from "../../src/location.ts";
import type { Job } from "./job.ts";
import { after, INITIAL, increment } from "./model.ts";
import { type Site, TABLE } from "./site.ts";
import { loadHistory } from "./table-jobs.ts";

const isJournal = (path: string) => /^_scd2_export_.*\.json$/.test(path);
const isData = (path: string) => path.endsWith(".parquet");
const asLines = (rows: readonly object[]) => rows.map((row) => JSON.stringify(row)).sort();

const exportJob =
  (ifExists: IfExists) =>
  async (site: Site): Promise<Job> => {
    const to = `${site.root}/export`;
    const watched = localPathOf(to);
    if (watched) await mkdir(watched, { recursive: true });
    await loadHistory(site, 0);
    if (ifExists !== "error") await exportTable({ ...site.options, to });
    await join({ ...site.options, from: await site.source(increment(1)) });
    const oldRows = ifExists === "error" ? [] : INITIAL;
    const newRows = [...(ifExists === "append" ? oldRows : []), ...after(INITIAL, increment(1))];
    const paths = async () =>
      [...(await site.files()).keys()]
        .filter((file) => file.startsWith(`${to}/`))
        .map((file) => file.slice(to.length + 1));

    return {
      args: ["export", TABLE, "--to", to, "--if-exists", ifExists],
      watched,
      async examine() {
        const found = await paths();
        if (!found.includes("_SUCCESS")) {
          if (oldRows.length === 0 && !found.some(isData)) return "old";
          assert.ok(found.some(isJournal), "an unfinished export has no journal to be repaired by");
          return "partway";
        }
        const rows = asLines(await site.readParquet(found.filter(isData).map((path) => `${to}/${path}`)));
        if (oldRows.length > 0 && isDeepStrictEqual(rows, asLines(oldRows))) return "old";
        assert.deepEqual(rows, asLines(newRows));
        return "new";
      },
      async runAgain(state) {
        const again = () => exportTable({ ...site.options, to, ifExists });
        // Once its journal is gone, an export is over, and the same command is another export.
        if (state !== "new" || ifExists === "replace_entire_table" || (await paths()).some(isJournal)) await again();
        else if (ifExists === "error") await assert.rejects(again, { exitCode: 2, message: /already holds/ });
      },
      async assertDone() {
        assert.deepEqual(
          (await paths()).filter((path) => !isData(path)),
          ["_SUCCESS"],
        );
      },
    };
  };

export const EXPORT_JOBS = {
  export: exportJob("error"),
  "export replace": exportJob("replace_entire_table"),
  "export append": exportJob("append"),
};
