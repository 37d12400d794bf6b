// The first stage of `scd2 pull` as a process of its own. Arguments: the settings, the pull, a folder for its files.
import { rename } from "node:fs/promises";
import { join } from "node:path";
import { required } from "../../src/errors.ts";
import { withRun } from "../../src/run/with-run.ts";
import { readPull } from "../../src/sources/databases/read-rows.ts";

const [config, name = "", folder = ""] = process.argv.slice(2);

await withRun("read", { config }, async (run) => {
  const { files } = await readPull(run, name);
  for (const [index, { localPath }] of files.entries()) {
    await rename(required(localPath, "a local file"), join(folder, `${index}.parquet`));
  }
});
