import { appendFile, open, rm, stat, writeFile } from "node:fs/promises";
import type Avsc from "avsc";
import pLimit from "p-limit";
import { copyParquet } from "../../../engine/duckdb/copy-parquet.ts";
import { quoteName, quotePaths, quoteText } from "../../../engine/sql.ts";
import { tokenize } from "../../../engine/sql-tokens.ts";
import { Scd2Error } from "../../../errors.ts";
import { codeOf, fileError } from "../../../file-error.ts";
import { avroBasics } from "../../../iceberg/avro.ts";
import type { Run } from "../../../run/run.ts";
import type { LocalFile, ParquetFile } from "../format.ts";
import { damaged, faultAt } from "../text/limits.ts";
import { writerOptions } from "../text/piece.ts";
import { openContainer } from "./container.ts";
import { recordReading, type Schema } from "./schema.ts";
import { Unfit } from "./values.ts";

const WRITE_CHARACTERS = 1 << 20;
/** The engine's own limit for a line of JSON. */
const LINE_BYTES = 16 << 20;
const ROW_GROUP_BYTES = 32e6;
const MAX_ROW_GROUP = 122_880;

interface Lines {
  readonly columns: readonly (readonly [name: string, type: string])[];
  readonly records: number;
  readonly longest: number;
}

/** Writes the records as lines of JSON. */
async function writeLines({ signal }: Run, { path, location }: LocalFile, to: string): Promise<Lines> {
  const file = await open(path).catch((error: unknown) => {
    throw fileError(error, "read", location);
  });
  let [records, longest, text] = [0, 0, ""];
  try {
    const { schema, blocks } = await openContainer(file, location);
    const { layout, members, print } = recordReading(schema as Schema);
    const type = avroBasics().Type.forSchema(layout as Avsc.Schema, { omitRecordMethods: true });
    await writeFile(to, "");
    for await (const block of blocks) {
      signal.throwIfAborted();
      for (const end = records + block.count; records < end; ) {
        records++;
        const line = print(block.records.next(type) as never);
        longest = Math.max(longest, line.length);
        text += `${line}\n`;
        if (text.length < WRITE_CHARACTERS) continue;
        await appendFile(to, text);
        text = "";
      }
      if (!block.records.atEnd()) throw new Error("a block holds more than its records");
    }
    await appendFile(to, text);
    return { columns: members.map(([name, { sql }]) => [name, sql]), records, longest };
  } catch (error) {
    if (signal.aborted) throw error;
    if (/^E[A-Z]+$/.test(codeOf(error))) throw fileError(error, "write", to);
    if (!(error instanceof Unfit)) throw damaged("file", location, error);
    const problem = `has ${error.message}. Correct the source: nothing is rounded or cut.`;
    throw records > 0
      ? faultAt(location, "record", records, problem)
      : new Scd2Error("refused", `The file ${location} ${problem}`);
  } finally {
    await file.close();
  }
}

/** The engine takes a JSON string's own bytes for a BLOB. Only a cast from text reads their escapes. */
function withoutBlobs(type: string): string {
  return tokenize(type)
    .map((token) => (token === "BLOB" ? "VARCHAR" : token))
    .join("");
}

async function convert(run: Run, file: LocalFile): Promise<ParquetFile> {
  const [lines, path] = [run.scratchPath(".jsonl"), run.scratchPath(".parquet")];
  try {
    const { columns, records, longest } = await writeLines(run, file, lines);
    const rowBytes = (await stat(lines)).size / (records || 1);
    const rowGroup = Math.min(MAX_ROW_GROUP, Math.ceil(ROW_GROUP_BYTES / (rowBytes || 1)));
    const asText = columns.map(([name, type]) => `${quoteText(name)}: ${quoteText(withoutBlobs(type))}`);
    const values = columns.map(([name, type]) => `CAST(${quoteName(name)} AS ${type}) AS ${quoteName(name)}`);
    await copyParquet(await run.duckdb.session(), {
      select: `SELECT ${values.join(", ")}
        FROM read_json(${quotePaths([lines])}, format = 'newline_delimited', records = true, auto_detect = false,
        hive_partitioning = false, columns = {${asText.join(", ")}}, maximum_object_size = ${Math.max(LINE_BYTES, 3 * longest)})`,
      path,
      options: `${writerOptions(columns.length)}, ROW_GROUP_SIZE ${rowGroup}`,
    });
    return { path };
  } finally {
    await rm(lines, { force: true });
  }
}

/** A run's files share its one session, and each needs room for its JSON. */
const queues = new WeakMap<Run, ReturnType<typeof pLimit>>();

export function avroToParquet(run: Run, file: LocalFile): Promise<ParquetFile> {
  const queue = queues.get(run) ?? pLimit(1);
  queues.set(run, queue);
  return queue(() => convert(run, file));
}
