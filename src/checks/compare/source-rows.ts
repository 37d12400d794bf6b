import { sumOf } from "../../collections.ts";
import { startPart } from "../../engine/context.ts";
import type { RawRelation } from "../../engine/files.ts";
import { IS_DELETE } from "../../engine/merge.ts";
import { identityColumns } from "../../engine/narrow.ts";
import { StatementError } from "../../engine/session.ts";
import { quoteName, unionAll } from "../../engine/sql.ts";
import { Scd2Error } from "../../errors.ts";
import type { OpenHistory } from "../../history/open.ts";
import { findColumn } from "../../history/settings.ts";
import type { Field } from "../../iceberg/types.ts";
import type { Run, Stage } from "../../run/run.ts";
import { type FileOptions, isDropped } from "../../sources/hints.ts";
import { openInput } from "../../sources/input.ts";
import type { SourceListing } from "../../sources/list.ts";
import type { Source } from "../../sources/open.ts";
import { deleteCondition, refuseMisfits, selectSource } from "../../sources/typed.ts";
import { ownName } from "../columns.ts";
import type { Findings } from "../findings.ts";

export const BATCH_BYTES = 256 << 20;

/** In the words of either engine. */
const NO_SUCH_COLUMN = /Referenced (column|table) .* not found|^\[UNRESOLVED_COLUMN/;
const BAD_CONDITION = /(Parser|Binder|Catalog|Conversion) Error|multiple statements|^\[(?!FAILED_READ_FILE)/;

export interface LoadOptions extends FileOptions {
  readonly deleteWhen?: string;
  readonly drop?: readonly string[];
}

export interface SourceRows {
  /** Gives `work` a SELECT for each batch of a source's files. One batch at a time is on the local disk. */
  read(
    listing: SourceListing,
    stage: Stage,
    work: (select: string) => Promise<void>,
    batchBytes?: number,
  ): Promise<void>;
  /** Whether any source so far had the columns of `deleteWhen`. */
  deleteWhenApplied(): boolean;
}

/** Reads sources as the table's columns, under our names for them, and `is_delete`. */
export function readingSources(run: Run, target: OpenHistory, options: LoadOptions, findings: Findings): SourceRows {
  const { engine } = run;
  const { table, schema, history } = target;
  let deleteWhenApplied = false;

  const read: SourceRows["read"] = async (listing, stage, work, batchBytes = BATCH_BYTES) => {
    const hints = { options, fields: schema.fields, timeZone: history.timeZone };
    for (const batch of engine.batches(listing.files, (file) => file.size, batchBytes)) {
      const done = startPart(stage);
      const source = await openInput(run, { ...listing, files: batch }, hints);
      const files = source.files.filter((file) => file.rows > 0);
      const rows = sumOf(files, (file) => file.rows);
      stage.expect(rows);
      // A table that is read in place lists no files.
      if (files.length > 0 || source.files.length === 0) {
        await engine.namingDamage(files, async () => {
          const selects: string[] = [];
          for (const relation of source.relations) selects.push(await selectOf(source, relation));
          await work(unionAll(selects));
        });
      }
      await source.release();
      const bytes = sumOf(batch, (file) => file.size);
      done(listing.location, rows, bytes);
    }
  };

  async function selectOf(source: Source, relation: RawRelation): Promise<string> {
    const present = relation.columns;
    const fields = schema.fields.map((field) => ({ ...field, name: nameIn(present, field), required: false }));

    const essential = [...identityColumns(history), history.validTo];
    const lacking = essential.find((field) => !findColumn(present, nameIn(present, field)));
    if (lacking) {
      const message = `The source ${source.location} has no column "${lacking.name}". Give the sources of this table.`;
      throw new Scd2Error("refused", message);
    }
    const unpaired = present.map(({ name }) => name).filter((name) => !findColumn(fields, name));
    for (const name of unpaired.filter((each) => !isDropped(each, options.drop))) {
      findings.addOnce("missing-column", `${name} of ${source.location}`);
    }

    const deleteWhen = await deleteWhenFor(relation);
    const reading = { fields, history, timeZone: history.timeZone, drop: unpaired, deleteWhen, nullIfMissing: true };
    const part = { ...source, relations: [relation] };
    const select = selectSource(part, reading);
    await refuseMisfits(engine, select);
    const renaming = fields.map((field) => `${quoteName(field.name)} AS ${ownName(field)}`);
    return `SELECT ${renaming.join(", ")}, ${IS_DELETE} AS is_delete FROM (${select})`;
  }

  /** A source from before another engine renamed a column has its old name. */
  function nameIn(present: readonly { readonly name: string }[], field: Field): string {
    if (findColumn(present, field.name)) return field.name;
    const former = table.metadata.schemas
      .flatMap((each) => each.fields)
      .findLast(({ id, name }) => id === field.id && findColumn(present, name) && !findColumn(schema.fields, name));
    return (former ?? field).name;
  }

  /** Undefined unless the files have the columns that the condition names. */
  async function deleteWhenFor({ select }: RawRelation): Promise<string | undefined> {
    const { deleteWhen } = options;
    if (deleteWhen === undefined) return undefined;
    const trial = `SELECT * FROM (${select}) AS raw WHERE ${deleteCondition(deleteWhen)}`;
    try {
      await engine.verify(trial);
      // Some conditions fail only on the values, such as a comparison of text with a number.
      await engine.run(`SELECT count(*) FROM (${trial})`);
    } catch (error) {
      if (!(error instanceof StatementError)) throw error;
      if (NO_SUCH_COLUMN.test(error.reason)) return undefined;
      if (!BAD_CONDITION.test(error.reason)) throw error;
      throw new Scd2Error("usage", `--delete-when is not a valid condition on the source. (${error.reason})`);
    }
    deleteWhenApplied = true;
    return deleteWhen;
  }

  return { read, deleteWhenApplied: () => deleteWhenApplied };
}
